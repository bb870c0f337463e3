apiVersion: apps/v1
kind: Deployment
metadata:
  name: tcellsweep-worker
spec:
  replicas: 4
  selector:
    matchLabels:
      app: tcellsweep-worker
  template:
    metadata:
      labels:
        app: tcellsweep-worker
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
      containers:
        - name: worker
          image: tcellsweep
          args: [worker, "tls://tcellsweep:8786", --workers, "1"]
          env:
            - name: TCELLSWEEP_TLS
              value: /certs
          resources:
            requests:
              cpu: "1"
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
          volumeMounts:
            - name: certs
              mountPath: /certs
              readOnly: true
      volumes:
        - name: certs
          secret:
            secretName: tcellsweep-tls
            defaultMode: 0440
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: worker.pem, path: worker.pem}
              - {key: worker.key, path: worker.key}
