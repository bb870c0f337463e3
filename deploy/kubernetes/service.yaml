apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tcellsweep-cubes
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
---
apiVersion: v1
kind: Service
metadata:
  name: tcellsweep
spec:
  selector:
    app: tcellsweep-service
  ports:
    - name: scheduler
      port: 8786
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tcellsweep-service
spec:
  replicas: 1
  strategy:
    type: Recreate # A root has one service at a time.
  selector:
    matchLabels:
      app: tcellsweep-service
  template:
    metadata:
      labels:
        app: tcellsweep-service
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
      containers:
        - name: service
          image: tcellsweep
          # The dashboard stays on the pod's loopback, which `kubectl port-forward` reaches.
          args: [serve, --root, /data, --host, 0.0.0.0, --port, "8786", --dashboard-port, "8787",
                 --workers, "0"]
          env:
            - name: TCELLSWEEP_TLS
              value: /certs
          ports:
            - containerPort: 8786
          readinessProbe:
            exec:
              command: [tcellsweep, status, --address, "tls://127.0.0.1:8786"]
            periodSeconds: 20
            timeoutSeconds: 15
          resources:
            requests:
              cpu: "1"
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
          volumeMounts:
            - name: cubes
              mountPath: /data
            - name: certs
              mountPath: /certs
              readOnly: true
      volumes:
        - name: cubes
          persistentVolumeClaim:
            claimName: tcellsweep-cubes
        - name: certs
          secret:
            secretName: tcellsweep-tls
            defaultMode: 0440
