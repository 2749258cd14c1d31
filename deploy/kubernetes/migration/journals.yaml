# The journals are what `aclbridge migrate undo` restores from: keep this claim after the Job.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: aclbridge-journals
spec:
  accessModes: [ReadWriteMany] # shards run on any node
  resources:
    requests:
      storage: 10Gi
