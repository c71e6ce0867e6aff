apiVersion: v1
kind: Service
metadata:
  {{- include "flexshare.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "flexshare.selectorLabels" . | nindent 4 }}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
