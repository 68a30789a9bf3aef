# Written by `ohmesh deploy`. On a manager: docker stack deploy -c stack.yml ohmesh-4737946d
version: '3.8'
services:
  node-0-a:
    image: registry.example.org/ohmesh:1
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-0-a
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
    - ohmesh.node=a
    healthcheck:
      disable: true
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-4737946d
      placement:
        constraints:
        - node.hostname == rack-1
      restart_policy:
        condition: any
        delay: 2s
  node-1-b:
    image: registry.example.org/ohmesh:1
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-1-b
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
    - ohmesh.node=b
    healthcheck:
      disable: true
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-4737946d
      placement:
        constraints:
        - node.hostname == rack-1
      restart_policy:
        condition: any
        delay: 2s
  node-2-c:
    image: registry.example.org/ohmesh:1
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-2-c
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
    - ohmesh.node=c
    healthcheck:
      disable: true
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-4737946d
      placement:
        constraints:
        - node.hostname == rack-2
      restart_policy:
        condition: any
        delay: 2s
  node-3-st-moritz:
    image: registry.example.org/ohmesh:1
    read_only: true
    cap_drop:
    - ALL
    environment:
      RES_OPTIONS: timeout:1 attempts:1
    secrets:
    - source: node-3-st-moritz
      target: node.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
    - ohmesh.node=St. Moritz
    healthcheck:
      disable: true
    deploy:
      replicas: 1
      endpoint_mode: dnsrr
      labels:
      - ohmesh.deployment=ohmesh-4737946d
      placement:
        constraints:
        - node.hostname == rack-2
      restart_policy:
        condition: any
        delay: 2s
networks:
  default:
    name: ohmesh-4737946d
    driver: overlay
    internal: true
    attachable: true
    labels:
    - ohmesh.deployment=ohmesh-4737946d
secrets:
  node-0-a:
    name: ohmesh-4737946d-node-0-a
    file: ./nodes/node-0-a.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
  node-1-b:
    name: ohmesh-4737946d-node-1-b
    file: ./nodes/node-1-b.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
  node-2-c:
    name: ohmesh-4737946d-node-2-c
    file: ./nodes/node-2-c.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
  node-3-st-moritz:
    name: ohmesh-4737946d-node-3-st-moritz
    file: ./nodes/node-3-st-moritz.json
    labels:
    - ohmesh.deployment=ohmesh-4737946d
