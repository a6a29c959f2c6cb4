# The image that the operator, the driver, cache servers, Jobs and mount pods all run. hack/build.sh builds it.
image:
  repository: larder
  tag: "" # The default is the chart's appVersion.
  digest: "" # Pins the image, as in sha256:…. The chart of a pushed release pins its own image without this.
  pullPolicy: IfNotPresent
  # The processors that the image is built for. Larder's pods stay off other nodes.
  architectures: [amd64, arm64]

# The Secrets for pulling images, as in [{name: registry}].
# Each namespace that has a CacheGroup or an embedded server needs Secrets of the same names.
imagePullSecrets: []

# The namespaces in which Larder serves FileSystems, CacheGroups, WarmupJobs, Datasets and gated pods, and may read Secrets.
# An empty list means all namespaces.
namespaces: []

# Extra access for the FileSystems of trusted namespaces. By default, a tenant can use only its own credentials.
consent:
  # The namespaces whose volumes may reach their bucket with the identity of Larder's pods or of their nodes, instead of keys.
  ambientCredentials: []
  # For each namespace, the directories in which its volumes may keep their blocks, as in {ml: [/mnt/nfs/ml]}.
  # Each must be the same shared directory on every node, and writable by the user 65532.
  directoryStores: {}

# The cloud identity of the pods that reach buckets: the operator, the controller and mount pods.
identity:
  # Annotations for their ServiceAccounts, as in {eks.amazonaws.com/role-arn: …}.
  annotations: {}
  # Labels for the pods that may use a cloud identity, among them the cache servers and Jobs of trusted namespaces.
  # The label that AKS needs is added by itself if the annotations have azure.workload.identity/client-id.
  podLabels: {}
  # Variables that tenants must not see, written as in a container. They override `env`, and never reach cache servers or Jobs.
  env: []

# Variables for every container that runs Larder, in any namespace, as in [{name: HTTPS_PROXY, value: "http://proxy:3128"}].
# Tenants can read them. A Secret or ConfigMap that one names must exist in each namespace that has a CacheGroup or a Dataset.
env: []

# Certificate authorities, in PEM form, that every such container trusts beside the public ones. Use --set-file caBundle=FILE.
caBundle: ""

# Settings for every pod of Larder: labels, annotations, nodeSelector, tolerations, affinity, resources, priorityClassName and env.
# The `pod` of each section below has the same shape and takes precedence, and so has that of a resource. See docs/pods.md.
pod: {}

# What the cluster's distribution needs. See docs/distributions.md.
platform:
  # Grant the node plugin its SecurityContextConstraints, and let OpenShift choose the users of unprivileged pods.
  # With "auto" the chart asks the cluster, which `helm template` cannot do.
  openShift: auto
  # The SELinux type of the pods that use directories of their node. Nodes without SELinux ignore it, and "" sets none.
  seLinuxType: spc_t
  # Create the ResourceQuota without which GKE refuses the priority class system-node-critical. It limits nothing.
  resourceQuota: true

# The logging of all Larder's own containers. A running mount keeps its settings until its pod is replaced.
logs:
  level: info # Or debug, warn, error.
  format: text # Or json.

# VolumeSnapshots of claims, for which the cluster needs their CRDs and their controller. See docs/snapshots.md.
# This adds the container sidecars.snapshotter to Larder's controller, so your nodes must be able to pull that image.
snapshots:
  enabled: false

sidecars:
  pullPolicy: IfNotPresent
  provisioner: registry.k8s.io/sig-storage/csi-provisioner:v6.4.1
  resizer: registry.k8s.io/sig-storage/csi-resizer:v2.3.1
  snapshotter: registry.k8s.io/sig-storage/csi-snapshotter:v8.6.0
  registrar: registry.k8s.io/sig-storage/csi-node-driver-registrar:v2.18.1
  livenessProbe: registry.k8s.io/sig-storage/livenessprobe:v2.20.1
  resources:
    requests: {cpu: 5m, memory: 32Mi}

operator:
  replicas: 2 # One replica leads, and the others stand by.
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  resources:
    requests: {cpu: 50m, memory: 256Mi}
    limits: {memory: 512Mi}
  pod: {}

controller:
  replicas: 2 # One replica provisions claims, and all of them give credentials to the nodes.
  priorityClassName: "" # The default is larder-mount, which is high and preempts nobody.
  nodeSelector: {}
  tolerations: []
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 512Mi}
  pod: {}

node:
  # The kubelet's --root-dir, spelled exactly as in the kubelet's configuration.
  kubeletDir: /var/lib/kubelet
  # Where mount pods keep their local caches, on each node.
  cacheDir: /var/cache/larder
  # The other directories that a StorageClass may name in cacheHostPaths.
  cacheDisks: []
  # The part of a node's disk that caches leave free. Keep it above the kubelet's eviction thresholds (15% by default).
  freeSpaceRatio: 0.2
  # Let the kernel mount the image of a Dataset that is resident on the node, so that reads reach no server.
  # The kernel then parses a tenant's bytes, after Larder has validated them. See docs/security.md.
  kernelMounts: false
  # Keep the ServiceAccount larder-node, with which the plugins of Larder 0.1.0 read Secrets until they are replaced.
  # With "auto" the chart keeps it while a pod has it. `helm template` cannot ask the cluster, and always keeps it.
  legacyAccount: auto
  # How the node plugins are updated: RollingUpdate, or OnDelete to update each node when you delete its pod. There is no maxSurge.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 1}
  # How long a new plugin must have been ready before the update continues to the next node.
  minReadySeconds: 10
  # The priority of the node plugin and of mount pods. It is high because the workloads on their node depend on them.
  priorityClassName: system-node-critical
  nodeSelector: {}
  tolerations:
  - operator: Exists
  resources:
    requests: {cpu: 10m, memory: 128Mi}
    limits: {memory: 512Mi}
  pod: {}

mountPods:
  # The default resources of mount pods, which a StorageClass can override.
  # The memory limit is the mount's memory budget, and 0 means no limit.
  # A mount pod is created after the pod that uses it has been scheduled. It gives up a request for which the node has no room.
  # One that has requests is not a critical pod, so that it evicts nobody. See docs/sizing.md.
  resources:
    requests: {cpu: 0, memory: 0}
    limits: {memory: 4Gi}
  # Give each mount pod the CPU weight of the pods that it serves, and a cache server on their node a part of it, so that a
  # busy job does not starve them.
  cpuWeight: true
  # The pod slots that are kept on each node for mount pods, by placeholder pods. With 0, a mount waits on a node at its pod limit.
  reservedSlots: 1
  # The admission policies that confine each node plugin to the mount pods of its own node. See docs/security.md.
  admission:
    enforce: true # With false they only warn, and one node can take over the cluster.
    # What your mutating webhooks add to mount pods, beside what the other values name. Every node can then reach it.
    secrets: []
    configMaps: []
    hostPaths: []
    tokenAudiences: []
  pod: {}

# The members of all CacheGroups.
cacheServers:
  pod: {}

# The Jobs of all WarmupJobs and Datasets.
jobs:
  pod: {}

# The Redis and the S3 store that the operator runs for FileSystems that have `embedded`.
embedded:
  pullPolicy: IfNotPresent
  pod: {}
  redis:
    image: docker.io/library/redis:7.2
    command: redis-server
    resources:
      requests: {cpu: 50m, memory: 256Mi}
  store:
    image: docker.io/chrislusf/seaweedfs:4.18
    command: weed
    resources:
      requests: {cpu: 50m, memory: 256Mi}

# A NetworkPolicy that blocks all traffic into Larder's own pods, except for the scraping of metrics and the plugins' calls to the controller.
networkPolicy:
  enabled: false
  # Who may scrape, written as in a NetworkPolicy's `from`. An empty list allows everybody.
  metricsFrom: []

# A PodMonitor and alerting rules for the Prometheus Operator.
podMonitor:
  enabled: false
  labels: {}
  interval: 30s
alerts:
  enabled: false
  labels: {}

# A Grafana dashboard in a ConfigMap, which Grafana's sidecar finds by these labels.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
