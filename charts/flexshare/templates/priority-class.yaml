{{- if .Values.instancePriorityClass.create }}
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ quote .Values.instancePriorityClass.name }}
  labels:
    {{- include "flexshare.labels" . | nindent 4 }}
value: {{ int .Values.instancePriorityClass.value }}
description: FlexShare instances, each of which may carry many services. It has no effect on whose traffic goes first.
{{- end }}
