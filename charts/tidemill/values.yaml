# The one image, for the operator and for pipelines.
image:
  repository: localhost/tidemill
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# For the operator's pod. A Pipeline names its own, in spec.runtime.imagePullSecrets.
imagePullSecrets: []

crds:
  # The CRD is upgraded with the release, and kept when that is uninstalled.
  create: true

# Limits the operator, and its rights, to one namespace. The default is all.
watchNamespace: ""

auth:
  # There is no authentication yet, so true is refused.
  enabled: false

# A tracing filter, such as "info,tidemill_operator=debug".
logFilter: ""

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    # Room for two compilations at their cap of 512 MiB each.
    memory: 1280Mi

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
