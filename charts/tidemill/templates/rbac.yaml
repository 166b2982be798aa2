{{- $kind := ternary "ClusterRole" "Role" (empty .Values.watchNamespace) }}
{{- define "tidemill.roleMetadata" -}}
name: {{ include "tidemill.name" . }}
{{- with .Values.watchNamespace }}
namespace: {{ quote . }}
{{- end }}
labels: {{- include "tidemill.labels" . | nindent 2 }}
{{- end }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "tidemill.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "tidemill.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {{- include "tidemill.roleMetadata" . | nindent 2 }}
rules:
  - apiGroups: [tidemill.dev]
    resources: [pipelines]
    verbs: [list, watch]
  - apiGroups: [tidemill.dev]
    resources: [pipelines/status]
    verbs: [patch]
  # The operator deletes nothing and sets no finalizer. Where OwnerReferencesPermissionEnforcement is
  # on, as on OpenShift, it takes this rule to name an owner, and delete to change a child's owner.
  - apiGroups: [tidemill.dev]
    resources: [pipelines/finalizers]
    verbs: [update]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [configmaps, persistentvolumeclaims, services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{- include "tidemill.roleMetadata" . | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ include "tidemill.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "tidemill.name" . }}
    namespace: {{ quote .Release.Namespace }}
