# Written by `ohmesh deploy`. On a manager: docker stack deploy -c stack.yml ohmesh-aac83f1b
version: '3.8'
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
    - ohmesh.deployment=ohmesh-aac83f1b
    - ohmesh.node=a
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-aac83f1b
      placement:
        constraints:
        - node.platform.os == linux
      restart_policy:
        condition: any
        delay: 2s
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
    - ohmesh.deployment=ohmesh-aac83f1b
    - ohmesh.node=b
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-aac83f1b
      placement:
        constraints:
        - node.platform.os == linux
      restart_policy:
        condition: any
        delay: 2s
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
    - ohmesh.deployment=ohmesh-aac83f1b
    - ohmesh.node=St. Moritz
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-aac83f1b
      placement:
        constraints:
        - node.platform.os == linux
      restart_policy:
        condition: any
        delay: 2s
networks:
  default:
    name: ohmesh-aac83f1b
    driver: overlay
    internal: true
    attachable: true
    labels:
    - ohmesh.deployment=ohmesh-aac83f1b
secrets:
  node-0-a:
    name: ohmesh-aac83f1b-node-0-a
    file: ./nodes/node-0-a.json
    labels:
    - ohmesh.deployment=ohmesh-aac83f1b
  node-1-b:
    name: ohmesh-aac83f1b-node-1-b
    file: ./nodes/node-1-b.json
    labels:
    - ohmesh.deployment=ohmesh-aac83f1b
  node-2-st-moritz:
    name: ohmesh-aac83f1b-node-2-st-moritz
    file: ./nodes/node-2-st-moritz.json
    labels:
    - ohmesh.deployment=ohmesh-aac83f1b
