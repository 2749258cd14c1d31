# Not in the gateway's pod: thumbor decodes untrusted files, and must not be near the stores' keys.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aclbridge-thumbor
spec:
  # Each process uses one core.
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: aclbridge-thumbor
  template:
    metadata:
      labels:
        app.kubernetes.io/name: aclbridge-thumbor
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: thumbor
          image: aclbridge-thumbor
          env:
            - name: THUMBOR_KEY
              valueFrom:
                secretKeyRef:
                  name: aclbridge-thumbor
                  key: key
          ports:
            - name: http
              containerPort: 8888
          readinessProbe:
            httpGet:
              path: /healthcheck
              port: http
            timeoutSeconds: 10
          resources:
            requests:
              cpu: 500m
              memory: 256Mi
            limits:
              memory: 1536Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
