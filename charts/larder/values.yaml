# The one image for the operator, the driver, cache servers, warm-up Jobs and mount pods. hack/build.sh makes it.
image:
  repository: larder
  tag: "" # The chart's appVersion, unless it is set.
  pullPolicy: IfNotPresent

sidecars:
  pullPolicy: IfNotPresent
  provisioner: registry.k8s.io/sig-storage/csi-provisioner:v6.4.1
  registrar: registry.k8s.io/sig-storage/csi-node-driver-registrar:v2.18.1
  livenessProbe: registry.k8s.io/sig-storage/livenessprobe:v2.20.1

operator:
  resources:
    requests: {cpu: 50m, memory: 256Mi}
    limits: {memory: 768Mi}

controller:
  resources:
    requests: {cpu: 10m, memory: 128Mi}
    limits: {memory: 512Mi}

node:
  # The kubelet's --root-dir.
  kubeletDir: /var/lib/kubelet
  # Where mount pods keep their local caches, on each node.
  cacheDir: /var/cache/larder
  # The part of a node's disk that caches leave free. Keep it above the kubelet's eviction thresholds (15% by default).
  freeSpaceRatio: 0.2
  # Of the node plugin and of mount pods, which the workloads on their node depend on.
  priorityClassName: system-node-critical
  nodeSelector: {}
  tolerations:
  - operator: Exists
  resources:
    requests: {cpu: 10m, memory: 128Mi}
    limits: {memory: 512Mi}
