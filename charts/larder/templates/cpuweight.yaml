{{- /*
Since Kubernetes 1.36 the kubelet reports a pod's CPU weight in its status as a request, and the scheduler counts that against the node.
This policy keeps the weight that the node plugin has added out of the status. Helm leaves it behind, because mounts keep running with
their weights after an uninstall or a rollback.
*/}}
{{- if and (dig "cpuWeight" true .Values.mountPods) (.Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy") }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: larder-cpu-weight
  annotations: {helm.sh/resource-policy: keep}
spec:
  failurePolicy: Ignore
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/status]}
    objectSelector:
      matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [larder]}
      - {key: app.kubernetes.io/component, operator: In, values: [node, mount, cache-server]}
  variables:
  - {name: reported, expression: 'object.?status.?resources.?requests.?cpu.orValue("0")'}
  - {name: allocated, expression: 'object.?status.?allocatedResources.?cpu.orValue("0")'}
  mutations:
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
        quantity(variables.reported).isGreaterThan(quantity(variables.allocated))
        ? [JSONPatch{op: "replace", path: "/status/resources/requests/cpu", value: variables.allocated}]
        : []
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: larder-cpu-weight
  annotations: {helm.sh/resource-policy: keep}
spec: {policyName: larder-cpu-weight}
{{- end }}
