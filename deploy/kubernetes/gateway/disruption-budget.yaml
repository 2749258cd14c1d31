apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: aclbridge
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: aclbridge
