# Written by `ohmesh deploy`. It holds secret keys.
# kubectl apply -f kubernetes.yml
---
apiVersion: v1
kind: Service
metadata:
  name: ohmesh-8c4ebafc
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
spec:
  clusterIP: None
  selector:
    ohmesh.deployment: ohmesh-8c4ebafc
---
apiVersion: v1
kind: Secret
metadata:
  name: ohmesh-8c4ebafc-node-0-a
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
    ohmesh.node: node-0-a
immutable: true
stringData:
  node.json: |
    {
     "format": 1,
     "id": "a",
     "listen": "0.0.0.0:7400",
     "secret_key": "SECRET-0",
     "operator_key": "PUBLIC-operator",
     "neighbours": [
      {
       "id": "b",
       "weight": 1.0,
       "address": "node-1-b.ohmesh-8c4ebafc:7400",
       "public_key": "PUBLIC-1"
      },
      {
       "id": "St. Moritz",
       "weight": 4.0,
       "address": "node-2-st-moritz.ohmesh-8c4ebafc:7400",
       "public_key": "PUBLIC-2"
      }
     ],
     "settings": {
      "job": "resistances",
      "method": "accelerated",
      "tol": 1e-06,
      "seed": 0,
      "rate": "auto",
      "trace": false,
      "link_timeout_s": 4.0,
      "repair": true,
      "delay_s": 0.0,
      "jitter_s": 0.0,
      "options": {}
     },
     "inputs": {},
     "grace_s": 30.0
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ohmesh-8c4ebafc-node-0-a
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
    ohmesh.node: node-0-a
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      ohmesh.deployment: ohmesh-8c4ebafc
      ohmesh.node: node-0-a
  template:
    metadata:
      labels:
        ohmesh.deployment: ohmesh-8c4ebafc
        ohmesh.node: node-0-a
      annotations:
        ohmesh.node: "a"
    spec:
      hostname: node-0-a
      subdomain: ohmesh-8c4ebafc
      restartPolicy: Always
      terminationGracePeriodSeconds: 5
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      dnsConfig:
        options:
        - name: timeout
          value: "1"
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: ohmesh
        image: ohmesh
        imagePullPolicy: Never
        args:
        - agent
        - "--config"
        - /etc/ohmesh/node.json
        livenessProbe:
          exec:
            command:
            - python3
            - "-I"
            - "-S"
            - /opt/ohmesh/health.py
          initialDelaySeconds: 60
          periodSeconds: 60
          timeoutSeconds: 20
        volumeMounts:
        - name: config
          mountPath: /etc/ohmesh
          readOnly: true
        resources:
          requests:
            cpu: "22m"
            memory: "49Mi"
        terminationMessagePolicy: FallbackToLogsOnError
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
      volumes:
      - name: config
        secret:
          secretName: ohmesh-8c4ebafc-node-0-a
          defaultMode: 288
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            ohmesh.deployment: ohmesh-8c4ebafc
      tolerations:
      - key: node.kubernetes.io/not-ready
        operator: Exists
        effect: NoExecute
        tolerationSeconds: 30
      - key: node.kubernetes.io/unreachable
        operator: Exists
        effect: NoExecute
        tolerationSeconds: 30
---
apiVersion: v1
kind: Secret
metadata:
  name: ohmesh-8c4ebafc-node-1-b
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
    ohmesh.node: node-1-b
immutable: true
stringData:
  node.json: |
    {
     "format": 1,
     "id": "b",
     "listen": "0.0.0.0:7400",
     "secret_key": "SECRET-1",
     "operator_key": "PUBLIC-operator",
     "neighbours": [
      {
       "id": "a",
       "weight": 1.0,
       "address": "node-0-a.ohmesh-8c4ebafc:7400",
       "public_key": "PUBLIC-0"
      },
      {
       "id": "St. Moritz",
       "weight": 2.0,
       "address": "node-2-st-moritz.ohmesh-8c4ebafc:7400",
       "public_key": "PUBLIC-2"
      }
     ],
     "settings": {
      "job": "resistances",
      "method": "accelerated",
      "tol": 1e-06,
      "seed": 0,
      "rate": "auto",
      "trace": false,
      "link_timeout_s": 4.0,
      "repair": true,
      "delay_s": 0.0,
      "jitter_s": 0.0,
      "options": {}
     },
     "inputs": {},
     "grace_s": 30.0
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ohmesh-8c4ebafc-node-1-b
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
    ohmesh.node: node-1-b
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      ohmesh.deployment: ohmesh-8c4ebafc
      ohmesh.node: node-1-b
  template:
    metadata:
      labels:
        ohmesh.deployment: ohmesh-8c4ebafc
        ohmesh.node: node-1-b
      annotations:
        ohmesh.node: "b"
    spec:
      hostname: node-1-b
      subdomain: ohmesh-8c4ebafc
      restartPolicy: Always
      terminationGracePeriodSeconds: 5
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      dnsConfig:
        options:
        - name: timeout
          value: "1"
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: ohmesh
        image: ohmesh
        imagePullPolicy: Never
        args:
        - agent
        - "--config"
        - /etc/ohmesh/node.json
        livenessProbe:
          exec:
            command:
            - python3
            - "-I"
            - "-S"
            - /opt/ohmesh/health.py
          initialDelaySeconds: 60
          periodSeconds: 60
          timeoutSeconds: 20
        volumeMounts:
        - name: config
          mountPath: /etc/ohmesh
          readOnly: true
        resources:
          requests:
            cpu: "22m"
            memory: "49Mi"
        terminationMessagePolicy: FallbackToLogsOnError
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
      volumes:
      - name: config
        secret:
          secretName: ohmesh-8c4ebafc-node-1-b
          defaultMode: 288
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            ohmesh.deployment: ohmesh-8c4ebafc
      tolerations:
      - key: node.kubernetes.io/not-ready
        operator: Exists
        effect: NoExecute
        tolerationSeconds: 30
      - key: node.kubernetes.io/unreachable
        operator: Exists
        effect: NoExecute
        tolerationSeconds: 30
---
apiVersion: v1
kind: Secret
metadata:
  name: ohmesh-8c4ebafc-node-2-st-moritz
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
    ohmesh.node: node-2-st-moritz
immutable: true
stringData:
  node.json: |
    {
     "format": 1,
     "id": "St. Moritz",
     "listen": "0.0.0.0:7400",
     "secret_key": "SECRET-2",
     "operator_key": "PUBLIC-operator",
     "neighbours": [
      {
       "id": "b",
       "weight": 2.0,
       "address": "node-1-b.ohmesh-8c4ebafc:7400",
       "public_key": "PUBLIC-1"
      },
      {
       "id": "a",
       "weight": 4.0,
       "address": "node-0-a.ohmesh-8c4ebafc:7400",
       "public_key": "PUBLIC-0"
      }
     ],
     "settings": {
      "job": "resistances",
      "method": "accelerated",
      "tol": 1e-06,
      "seed": 0,
      "rate": "auto",
      "trace": false,
      "link_timeout_s": 4.0,
      "repair": true,
      "delay_s": 0.0,
      "jitter_s": 0.0,
      "options": {}
     },
     "inputs": {},
     "grace_s": 30.0
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ohmesh-8c4ebafc-node-2-st-moritz
  labels:
    ohmesh.deployment: ohmesh-8c4ebafc
    ohmesh.node: node-2-st-moritz
spec:
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      ohmesh.deployment: ohmesh-8c4ebafc
      ohmesh.node: node-2-st-moritz
  template:
    metadata:
      labels:
        ohmesh.deployment: ohmesh-8c4ebafc
        ohmesh.node: node-2-st-moritz
      annotations:
        ohmesh.node: "St. Moritz"
    spec:
      hostname: node-2-st-moritz
      subdomain: ohmesh-8c4ebafc
      restartPolicy: Always
      terminationGracePeriodSeconds: 5
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      dnsConfig:
        options:
        - name: timeout
          value: "1"
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: ohmesh
        image: ohmesh
        imagePullPolicy: Never
        args:
        - agent
        - "--config"
        - /etc/ohmesh/node.json
        livenessProbe:
          exec:
            command:
            - python3
            - "-I"
            - "-S"
            - /opt/ohmesh/health.py
          initialDelaySeconds: 60
          periodSeconds: 60
          timeoutSeconds: 20
        volumeMounts:
        - name: config
          mountPath: /etc/ohmesh
          readOnly: true
        resources:
          requests:
            cpu: "22m"
            memory: "49Mi"
        terminationMessagePolicy: FallbackToLogsOnError
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
      volumes:
      - name: config
        secret:
          secretName: ohmesh-8c4ebafc-node-2-st-moritz
          defaultMode: 288
      topologySpreadConstraints:
      - maxSkew: 1
        topologyKey: kubernetes.io/hostname
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            ohmesh.deployment: ohmesh-8c4ebafc
      tolerations:
      - key: node.kubernetes.io/not-ready
        operator: Exists
        effect: NoExecute
        tolerationSeconds: 30
      - key: node.kubernetes.io/unreachable
        operator: Exists
        effect: NoExecute
        tolerationSeconds: 30
