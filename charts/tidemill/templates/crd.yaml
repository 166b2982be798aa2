{{- /* A template, since Helm never upgrades what is in crds/. The file itself tells Helm to keep it. */}}
{{- if .Values.crds.create }}
{{ .Files.Get "files/pipelines.tidemill.dev.yaml" }}
{{- end }}
