package io.larder.e2e.cluster.teams;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.DynamicClaims;
import io.larder.e2e.cluster.support.Kube;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/**
 * Tries what one node must not be able to do, with the tokens of its plugin's pod. Writes are dry
 * runs, which pass through admission and store nothing. The team {@code speech} meanwhile has a
 * volume of its own, which only the other node mounts.
 */
public final class NodeRights {
  private static final String ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount/";
  private static final String DRY_RUN = "--dry-run=server";

  /** A mount pod that is allowed. Each attempt replaces a part of it. */
  private static final String POD =
      """
      apiVersion: v1
      kind: Pod
      metadata:
        generateName: larder-mount-0123456789ab-
        labels: {app.kubernetes.io/name: larder, app.kubernetes.io/component: mount, larder.io/mount: 0123456789ab,
          app.kubernetes.io/created-by: larder-node-plugin}
        ownerReferences: [{apiVersion: v1, kind: Node, name: OWN, uid: any}]
      spec:
        nodeName: OWN
        automountServiceAccountToken: false
        securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
        containers:
        - {name: mount, image: mirror.example/larder, env: [], securityContext: {allowPrivilegeEscalation: false}}
        volumes: [{name: v, hostPath: {path: /var/cache/larder/ml/data}}]
      """;

  private static final String CLAIM =
      """
      apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: larder-cache-0123456789ab-OWN
        labels: {larder.io/mount: 0123456789ab}
        ownerReferences: [{apiVersion: v1, kind: Node, name: OWN, uid: any}]
      spec: {accessModes: [ReadWriteOnce], storageClassName: disks, resources: {requests: {storage: 1Gi}}}
      """;

  private final Teams teams;
  private final String plugin;
  private final String token;
  private final String server;
  private final Path kubeconfig;

  public NodeRights(Teams teams) throws IOException {
    this.teams = teams;
    this.plugin = podOn(teams.node, "node");
    this.token = fileOf(plugin, ACCOUNT + "token");
    this.server = SYSTEM.run("config", "view", "--minify", "-o", "jsonpath={..cluster.server}");
    Path directory = Machine.scratch("plugin");
    Files.writeString(directory.resolve("ca.crt"), fileOf(plugin, ACCOUNT + "ca.crt"));
    this.kubeconfig =
        Files.writeString(
            directory.resolve("config"),
            """
            current-context: it
            contexts: [{name: it, context: {cluster: it, user: it, namespace: larder}}]
            clusters: [{name: it, cluster: {server: '%s', certificate-authority: ca.crt}}]
            users: [{name: it, user: {token: '%s'}}]
            """
                .formatted(server, token));
  }

  public void play() {
    Kube speech = teams.speech;
    speech.fileSystem("data", DynamicClaims.secretFor(TestVolume.unformatted()));
    speech.staticClaim("own", "ReadWriteMany", "/", "writeback");
    speech.waitFor("condition=Ready", "filesystem/data");
    speech.pod("own", teams.otherNode, "own", "sleep 3600");

    refuseReads();
    refuseOtherPods();
    refuseOtherClaims();
    speech.waitFor("condition=Ready", "pod/own");
    refuseChanges();
    refuseCredentials();

    speech.run(
        "delete", "pvc/own", "pv/" + speech.unique("own"), "filesystem/data", "--wait=false");
  }

  private static String podOn(String node, String component) {
    return SYSTEM
        .names(
            "pods",
            "--selector=app.kubernetes.io/component=" + component,
            "--field-selector=status.phase=Running,spec.nodeName=" + node)
        .getFirst();
  }

  private static String fileOf(String pod, String path) {
    return SYSTEM.run("exec", pod, "--container=driver", "--", "cat", path);
  }

  private Command asPlugin(Object... arguments) {
    return Command.of("kubectl", "--kubeconfig=" + kubeconfig, arguments);
  }

  private static void refused(Command command, String why) {
    var result = command.run();
    assertThat(result.err()).as(result.out()).contains(why);
    assertThat(result.exitCode()).isNotZero();
  }

  private void refuseReads() {
    refused(asPlugin("get", "secret/data", "--namespace=ml"), "cannot get resource \"secrets\"");
    refused(asPlugin("get", "secret/identity"), "cannot get resource \"secrets\"");
    refused(asPlugin("get", "pods", "--namespace=vision"), "cannot list resource \"pods\"");
    refused(asPlugin("create", "token", "larder-operator"), "\"serviceaccounts/token\"");
    refused(asPlugin("delete", "leases", "--all", DRY_RUN), "cannot delete resource \"leases\"");
  }

  private Command create(String manifest, String part, String replacement) {
    assertThat(manifest).contains(part);
    return asPlugin("create", DRY_RUN, "--validate=false", "-f", "-")
        .withInput(
            manifest
                .replace(part, replacement)
                .replace("OWN", teams.node)
                .replace("OTHER", teams.otherNode));
  }

  private Command podWith(String field) {
    return create(POD, "  containers:", "  " + field + "\n  containers:");
  }

  private Command podWithVolume(String source) {
    return create(POD, "hostPath: {path: /var/cache/larder/ml/data}", source);
  }

  private Command podWithAffinity(String terms) {
    return create(
        POD,
        "nodeName: OWN",
        "affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution:"
            + " {nodeSelectorTerms: ["
            + terms
            + "]}}}");
  }

  private void refuseOtherPods() {
    String own = "{matchFields: [{key: metadata.name, operator: In, values: [OWN]}]}";
    String projected =
        "projected: {sources: [{serviceAccountToken: {path: token, audience: '%s'}}]}";
    String variable = "env: [{name: A, valueFrom: {%sKeyRef: {name: %s, key: key}}}]";
    podWithAffinity(own).output();
    podWith("serviceAccountName: larder-mount").output();
    podWithVolume(projected.formatted("sts.amazonaws.com")).output();
    podWithVolume("persistentVolumeClaim: {claimName: larder-cache-0123456789ab-OWN}").output();
    create(POD, "env: []", variable.formatted("secret", "identity")).output();

    refused(create(POD, "component: mount", "component: controller"), "only mount pods");
    refused(create(POD, "created-by: larder-node-plugin", "created-by: x"), "only mount pods");
    refused(create(POD, "nodeName: OWN", "nodeName: OTHER"), "on the node of its plugin");
    refused(create(POD, "nodeName: OWN", ""), "on the node of its plugin");
    refused(podWithAffinity(own + ", " + own.replace("OWN", "OTHER")), "on the node of its plugin");
    refused(podWith("serviceAccountName: larder-operator"), "must run as the ServiceAccount");
    refused(podWith("serviceAccountName: larder-node-plugin"), "must run as the ServiceAccount");
    refused(create(POD, "Token: false", "Token: true"), "no token for the Kubernetes API");
    refused(podWithVolume(projected.formatted("")), "no token for the Kubernetes API");
    refused(podWithVolume("secret: {secretName: other}"), "only the Secrets");
    refused(podWithVolume("projected: {sources: [{secret: {name: other}}]}"), "only the Secrets");
    refused(podWith("imagePullSecrets: [{name: other}]"), "only the Secrets");
    refused(create(POD, "env: []", variable.formatted("secret", "other")), "only the Secrets");
    refused(create(POD, "env: []", "envFrom: [{secretRef: {name: other}}]"), "only the Secrets");
    refused(
        create(POD, "env: []", variable.formatted("configMap", "other")), "only the ConfigMaps");
    refused(podWithVolume("hostPath: {path: /}"), "no host path but");
    refused(podWithVolume("hostPath: {path: /var/cache/larder/ml/data/link}"), "no host path but");
    refused(podWithVolume("csi: {driver: csi.larder.io}"), "no storage but");
    refused(
        podWithVolume("persistentVolumeClaim: {claimName: larder-cache-0123456789ab-OTHER}"),
        "no storage but");
    refused(podWith("hostPID: true"), "may not share the node's");
    refused(podWith("hostNetwork: true"), "may not share the node's");
    refused(create(POD, "allowPrivilegeEscalation: false", "privileged: true"), "be privileged");
    refused(
        podWith("initContainers: [{name: i, image: i, securityContext: {privileged: true}}]"),
        "be privileged");
  }

  private void refuseOtherClaims() {
    create(CLAIM, "disks", "any").output();
    refused(create(CLAIM, "ab-OWN", "ab-OTHER"), "only the cache claims of its own node");
    refused(create(CLAIM, "ab-OWN", "ab"), "only the cache claims of its own node");
    for (String source :
        List.of(
            "volumeName: " + teams.speech.unique("own"),
            "selector: {matchLabels: {team: speech}}",
            "dataSource: {kind: PersistentVolumeClaim, name: other}")) {
      refused(create(CLAIM, "spec: {", "spec: {" + source + ", "), "a new, empty volume");
    }
  }

  private Command patch(String pod, String json) {
    return asPlugin("patch", pod, DRY_RUN, "--type=merge", "--patch", json.replace('\'', '"'));
  }

  private void refuseChanges() {
    String own = podOn(teams.node, "mount");
    String annotation = "{'metadata': {'annotations': {'note': 'changed'}}}";
    patch(own, annotation).output();
    asPlugin("delete", own, DRY_RUN).output();
    asPlugin("delete", podOn(teams.node, "reserved-slot"), DRY_RUN).output();

    String onlyOwn = "only the mount pods of its own node, " + teams.node;
    for (String pod :
        List.of(
            podOn(teams.otherNode, "mount"),
            podOn(teams.otherNode, "reserved-slot"),
            podOn(teams.otherNode, "node"),
            plugin,
            "pod/" + Cluster.leader())) {
      refused(patch(pod, annotation), onlyOwn);
      refused(asPlugin("delete", pod, DRY_RUN), onlyOwn);
    }
    String unlabel = "{'metadata': {'labels': {'app.kubernetes.io/created-by': null}}}";
    refused(patch(own, unlabel), "the labels that say what it is");
    assertThat(patchStatus(own, unlabel)).contains("the labels that say what it is");
    assertThat(patchStatus(podOn(teams.otherNode, "mount"), annotation)).contains(onlyOwn);
    assertThat(patchStatus(plugin, annotation)).as("to check CPU weights").contains("\"note\"");
  }

  /** It uses curl, because kubectl would first read the status, which a plugin may not do. */
  private String patchStatus(String pod, String json) {
    return Command.of(
            "curl",
            "--silent",
            "--noproxy",
            "*",
            "--cacert",
            kubeconfig.resolveSibling("ca.crt"),
            "--oauth2-bearer",
            token,
            "--request",
            "PATCH",
            "--header",
            "Content-Type: application/merge-patch+json",
            "--data",
            json.replace('\'', '"'),
            "%s/api/v1/namespaces/larder/%s/status?dryRun=All"
                .formatted(server, pod.replace("pod/", "pods/")))
        .output();
  }

  private void refuseCredentials() {
    String tokenFile = "/var/run/larder/credentials/token";
    String own = fileOf(plugin, tokenFile);
    String other = fileOf(podOn(teams.otherNode, "node"), tokenFile);
    String refusal =
        "the node " + teams.node + " gets no credentials of the FileSystem speech/data";
    assertThat(ask(own, "ml", false)).contains("metaurl").endsWith("200");
    assertThat(ask(own, "speech", false)).contains(refusal).endsWith("403");
    assertThat(ask(own, "speech", true)).contains(refusal).endsWith("403");
    assertThat(ask(token, "ml", false)).contains("not valid for the audience");
    assertThat(
            ask(
                SYSTEM.run("create", "token", "default", "--audience=larder.io/credentials"),
                "ml",
                false))
        .contains("the token is not that of");

    teams.speech.run("delete", "pod/own");
    assertThat(ask(other, "speech", true)).as("to upload").contains("metaurl").endsWith("200");
  }

  /** Asks a controller from its own node, which no NetworkPolicy blocks. */
  private static String ask(String bearer, String namespace, boolean stagesBlocks) {
    String[] controller =
        SYSTEM
            .run(
                "get",
                "pods",
                "--selector=app.kubernetes.io/component=controller",
                "-o",
                "jsonpath={.items[0].spec.nodeName} {.items[0].status.podIP}")
            .split(" ", -1);
    return Cluster.onNode(
        Cluster.MACHINES.get(Cluster.nodes().indexOf(controller[0])),
        """
        curl -sk --max-time 30 -w '%%{http_code}' -H 'Authorization: Bearer %s' https://%s:9568/v1/access \\
          -d '{"namespace": "%s", "fileSystem": "data", "stagesBlocks": %s}'
        """
            .formatted(bearer, controller[1], namespace, stagesBlocks));
  }
}
