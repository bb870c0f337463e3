apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - workers.yaml
images:
  - name: tcellsweep
    newName: tcellsweep # Put your registry's name for the image here.
    newTag: "1.2.0"
# The TLS secret, from the files of `tcellsweep certs deploy/kubernetes/certs`.
secretGenerator:
  - name: tcellsweep-tls
    files:
      - certs/ca.pem
      - certs/service.pem
      - certs/service.key
      - certs/worker.pem
      - certs/worker.key
      - certs/client.pem
      - certs/client.key
