# Runs `migrate sync` in shards, until `migrate finish`.
# It needs the Secret aclbridge-keys, and the gateway's Redis.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - job.yaml
configMapGenerator:
  - name: aclbridge-migration
    files:
      - aclbridge.toml
images:
  - name: aclbridge
    newName: registry.example.com/aclbridge
    newTag: 0.1.0
