{{- /*
RBAC lets the node plugins write the pods and claims of Larder's namespace, and cannot tell one node from another. These policies confine each
plugin to the mount pods of its own node. They see a pod after mutating webhooks have changed it, so they check what it can reach, and not its
image, its command or its variables.
*/}}
{{- $allowed := include "larder.mountPodReferences" . | fromJson }}
{{- include "larder.nodePolicy" (list . "larder-node-creates-pods" (list "CREATE") (list "pods")) }}
  - name: labels
    expression: object.metadata.?labels.orValue({})
  - name: mount
    expression: variables.labels[?'larder.io/mount'].orValue('')
  - name: containers
    expression: object.spec.containers + object.spec.?initContainers.orValue([])
  - name: volumes
    expression: object.spec.?volumes.orValue([])
  - name: projections
    expression: variables.volumes.map(v, v.?projected.?sources.orValue([]))
  - name: terms
    expression: object.spec.?affinity.?nodeAffinity.?requiredDuringSchedulingIgnoredDuringExecution.?nodeSelectorTerms.orValue([])
  - name: secrets
    expression: >-
      {{ toJson $allowed.secrets }}
  - name: configMaps
    expression: >-
      {{ toJson $allowed.configMaps }}
  validations:
  - message: a node plugin may create only mount pods, with their name and labels
    reason: Forbidden
    expression: >-
      variables.labels[?'app.kubernetes.io/name'].orValue('') == 'larder' &&
      variables.labels[?'app.kubernetes.io/component'].orValue('') == 'mount' &&
      (variables.isLegacy || variables.labels[?'app.kubernetes.io/created-by'].orValue('') == 'larder-node-plugin') &&
      variables.mount.matches('^[0-9a-f]{12}$') &&
      object.metadata.name.startsWith('larder-mount-' + variables.mount + '-')
  - messageExpression: >-
      'a mount pod must run on the node of its plugin, ' + variables.node + ', and belong to that node'
    reason: Forbidden
    expression: >-
      (has(object.spec.nodeName)
        ? object.spec.nodeName == variables.node
        : size(variables.terms) > 0 && variables.terms.all(term, term.?matchFields.orValue([]).exists(field,
            field.key == 'metadata.name' && field.operator == 'In' && field.values.all(name, name == variables.node)))) &&
      !object.spec.?affinity.?podAntiAffinity.hasValue() &&
      size(object.metadata.?ownerReferences.orValue([])) == 1 &&
      object.metadata.ownerReferences.all(owner, owner.kind in ['Node', 'CSINode'] && owner.name == variables.node)
  - message: a mount pod must run as the ServiceAccount {{ join " or " $allowed.accounts }}
    reason: Forbidden
    expression: >-
      object.spec.?serviceAccountName.orValue('default') in {{ toJson $allowed.accounts }}
  - message: >-
      a mount pod may have no token for the Kubernetes API; if a webhook adds a token for another audience, list that in the chart's value
      mountPods.admission.tokenAudiences
    reason: Forbidden
    expression: >-
      !object.spec.?automountServiceAccountToken.orValue(true) &&
      variables.projections.all(sources, sources.all(s,
        !has(s.podCertificate) &&
        (!has(s.serviceAccountToken) || s.serviceAccountToken.?audience.orValue('') in {{ toJson $allowed.audiences }})))
  - message: >-
      a mount pod may use only the Secrets that the chart's values name; if a webhook adds another, list it in mountPods.admission.secrets
    reason: Forbidden
    expression: >-
      object.spec.?imagePullSecrets.orValue([]).all(s, s.name in variables.secrets
        {{- if (include "larder.platform" . | fromJson).openShift }} || s.name.matches('^(default|larder-mount)-dockercfg-[a-z0-9]+$'){{ end }}) &&
      variables.volumes.all(v, !has(v.secret) || v.secret.secretName in variables.secrets) &&
      variables.projections.all(sources, sources.all(s, !has(s.secret) || s.secret.name in variables.secrets)) &&
      variables.containers.all(c,
        c.?envFrom.orValue([]).all(e, !has(e.secretRef) || e.secretRef.name in variables.secrets) &&
        c.?env.orValue([]).all(e, !e.?valueFrom.?secretKeyRef.hasValue() || e.valueFrom.secretKeyRef.name in variables.secrets))
  - message: >-
      a mount pod may use only the ConfigMaps that the chart's values name; if a webhook adds another, list it in mountPods.admission.configMaps
    reason: Forbidden
    expression: >-
      variables.volumes.all(v, !has(v.configMap) || v.configMap.name in variables.configMaps) &&
      variables.projections.all(sources, sources.all(s, !has(s.configMap) || s.configMap.name in variables.configMaps)) &&
      variables.containers.all(c,
        c.?envFrom.orValue([]).all(e, !has(e.configMapRef) || e.configMapRef.name in variables.configMaps) &&
        c.?env.orValue([]).all(e, !e.?valueFrom.?configMapKeyRef.hasValue() || e.valueFrom.configMapKeyRef.name in variables.configMaps))
  - message: >-
      a mount pod may have no host path but its socket, its cache and the directory stores; if a webhook adds another, list it in the chart's
      value mountPods.admission.hostPaths
    reason: Forbidden
    expression: >-
      variables.volumes.all(v, !has(v.hostPath) ||
        v.hostPath.path == {{ printf "%s/plugins/csi.larder.io-mounts/" (clean .Values.node.kubeletDir) | toJson }} + variables.mount + '/socket' ||
        v.hostPath.path.matches({{ toJson $allowed.caches }}) ||
        v.hostPath.path in {{ toJson $allowed.hostPaths }})
  # A claim of Larder 0.1.0 does not have its node's name.
  - message: a mount pod may have no storage but its own cache claim, and no devices
    reason: Forbidden
    expression: >-
      !has(object.spec.resourceClaims) &&
      variables.volumes.all(v,
        has(v.emptyDir) || has(v.downwardAPI) || has(v.hostPath) || has(v.projected) || has(v.secret) || has(v.configMap) ||
        v.?persistentVolumeClaim.?claimName.orValue('') in
          ['larder-cache-' + variables.mount + '-' + variables.node, 'larder-cache-' + variables.mount])
  - message: a mount pod may not share the node's network, ports, processes or IPC
    reason: Forbidden
    expression: >-
      !object.spec.?hostNetwork.orValue(false) && !object.spec.?hostPID.orValue(false) && !object.spec.?hostIPC.orValue(false) &&
      variables.containers.all(c, c.?ports.orValue([]).all(port, !has(port.hostPort)))
  - message: no container of a mount pod may run as root, be privileged or be able to gain privileges
    reason: Forbidden
    expression: >-
      object.spec.?securityContext.?runAsNonRoot.orValue(false) &&
      object.spec.securityContext.?seccompProfile.?type.orValue('Unconfined') != 'Unconfined' &&
      !has(object.spec.securityContext.sysctls) &&
      variables.containers.all(c,
        !c.?securityContext.?allowPrivilegeEscalation.orValue(true) &&
        !c.securityContext.?privileged.orValue(false) &&
        !c.securityContext.?capabilities.?add.hasValue() &&
        c.securityContext.?runAsNonRoot.orValue(true) &&
        c.securityContext.?procMount.orValue('Default') == 'Default' &&
        c.securityContext.?seccompProfile.?type.orValue('') != 'Unconfined')
{{- include "larder.nodePolicy" (list . "larder-node-changes-pods" (list "UPDATE" "DELETE") (list "pods" "pods/status")) }}
  - name: component
    expression: oldObject.metadata.?labels[?'app.kubernetes.io/component'].orValue('')
  - name: isOnNode
    expression: >-
      has(oldObject.spec.nodeName)
        ? oldObject.spec.nodeName == variables.node
        : oldObject.metadata.?ownerReferences.orValue([]).exists(owner, owner.kind in ['Node', 'CSINode'] && owner.name == variables.node)
  validations:
  # It also frees a reserved slot, and writes its own pod's status in a dry run to see how CPU weights are counted.
  - messageExpression: >-
      'a node plugin may change and delete only the mount pods of its own node, ' + variables.node
    reason: Forbidden
    expression: >-
      variables.isOnNode && oldObject.metadata.?labels[?'app.kubernetes.io/name'].orValue('') == 'larder' &&
      (variables.component == 'mount' ||
        (variables.component == 'reserved-slot' && request.operation == 'DELETE') ||
        (variables.component == 'node' && request.?dryRun.orValue(false) && request.?subResource.orValue('') == 'status'))
  - message: a node plugin may not change the owner of a pod, or the labels that say what it is
    reason: Forbidden
    expression: >-
      request.operation == 'DELETE' ||
      (object.metadata.?ownerReferences.orValue([]) == oldObject.metadata.?ownerReferences.orValue([]) &&
        ['app.kubernetes.io/name', 'app.kubernetes.io/component', 'app.kubernetes.io/created-by', 'larder.io/mount',
          'larder.io/file-system-uid', 'larder.io/read-only'].all(key,
            object.metadata.?labels[?key].orValue('') == oldObject.metadata.?labels[?key].orValue('')))
  - message: a node plugin may nominate a pod only for its own node
    reason: Forbidden
    expression: >-
      request.operation == 'DELETE' ||
      object.?status.?nominatedNodeName.orValue('') in
        ['', string(variables.node), string(oldObject.?status.?nominatedNodeName.orValue(''))]
{{- include "larder.nodePolicy" (list . "larder-node-claims" (list "CREATE" "DELETE") (list "persistentvolumeclaims")) }}
  - name: metadata
    expression: >-
      request.operation == 'DELETE' ? oldObject.metadata : object.metadata
  - name: name
    expression: >-
      'larder-cache-' + variables.metadata.?labels[?'larder.io/mount'].orValue('')
  validations:
  - messageExpression: >-
      'a node plugin may create and delete only the cache claims of its own node, ' + variables.node
    reason: Forbidden
    expression: >-
      variables.name.matches('^larder-cache-[0-9a-f]{12}$') &&
      (variables.metadata.name == variables.name + '-' + variables.node ||
        (variables.metadata.name == variables.name && (variables.isLegacy || request.operation == 'DELETE'))) &&
      size(variables.metadata.?ownerReferences.orValue([])) == 1 &&
      variables.metadata.ownerReferences.all(owner, owner.kind == 'Node' && owner.name == variables.node)
  # Kubernetes and its add-ons also take a claim's class, node and source from annotations.
  - message: a cache claim must ask for a new, empty volume, and may not name, select or clone one
    reason: Forbidden
    expression: >-
      request.operation == 'DELETE' ||
      (!has(object.spec.volumeName) && !has(object.spec.selector) && !has(object.spec.dataSource) && !has(object.spec.dataSourceRef) &&
        object.spec.accessModes.all(mode, mode == 'ReadWriteOnce') &&
        object.spec.?volumeMode.orValue('Filesystem') == 'Filesystem' &&
        object.spec.?storageClassName.orValue('default') != '' &&
        object.metadata.?annotations.orValue({}).all(key, !key.matches('(kubernetes|k8s|kubevirt)[.]io/')))
