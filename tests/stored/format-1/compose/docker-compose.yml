# Written by `ohmesh deploy`. In this folder: docker compose up -d
services:
  node-0-a:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-0-a
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-3db3ec22
    - ohmesh.node=a
    container_name: ohmesh-3db3ec22-node-0-a
    security_opt:
    - no-new-privileges:true
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
  node-1-b:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-1-b
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-3db3ec22
    - ohmesh.node=b
    container_name: ohmesh-3db3ec22-node-1-b
    security_opt:
    - no-new-privileges:true
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
  node-2-st-moritz:
    image: ohmesh
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-2-st-moritz
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-3db3ec22
    - ohmesh.node=St. Moritz
    container_name: ohmesh-3db3ec22-node-2-st-moritz
    security_opt:
    - no-new-privileges:true
    ports:
    - 127.0.0.1::7400
    dns:
    - 127.0.0.1
networks:
  default:
    name: ohmesh-3db3ec22
    labels:
    - ohmesh.deployment=ohmesh-3db3ec22
secrets:
  node-0-a:
    file: ./nodes/node-0-a.json
  node-1-b:
    file: ./nodes/node-1-b.json
  node-2-st-moritz:
    file: ./nodes/node-2-st-moritz.json
