# The admin port is left out, to keep it from callers.
apiVersion: v1
kind: Service
metadata:
  name: aclbridge
spec:
  selector:
    app.kubernetes.io/name: aclbridge
  ports:
    - name: http
      port: 80
      targetPort: http
