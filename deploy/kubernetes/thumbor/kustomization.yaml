# thumbor, for [images]. Its image is built from deploy/thumbor.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
images:
  - name: aclbridge-thumbor
    newName: registry.example.com/aclbridge-thumbor
    newTag: 7.8.0
