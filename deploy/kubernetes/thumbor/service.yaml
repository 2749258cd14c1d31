apiVersion: v1
kind: Service
metadata:
  name: aclbridge-thumbor
spec:
  selector:
    app.kubernetes.io/name: aclbridge-thumbor
  ports:
    - name: http
      port: 8888
      targetPort: http
