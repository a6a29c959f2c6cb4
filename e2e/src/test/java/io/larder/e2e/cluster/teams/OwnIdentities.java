package io.larder.e2e.cluster.teams;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Kube;
import io.larder.testkit.Command;
import io.larder.testkit.RedisServer;
import io.larder.testkit.StsStub;
import io.larder.testkit.TestBucket;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Gives each team a FileSystem that reaches its bucket under a role of its own: a volume for
 * vision, and an existing bucket for speech. Neither namespace has consent. Larder's pods have keys
 * in their variables, so a request that fell back on those would show among a bucket's signers.
 */
public record OwnIdentities(Teams teams) {
  private static final String FILE_SYSTEM = "filesystem/own";

  public void play() {
    Kube vision = teams.vision;
    Kube speech = teams.speech;
    TestBucket blocks = TestBucket.on(TestBucket.Server.MOTO);
    TestBucket objects = TestBucket.on(TestBucket.Server.MOTO);
    try (var sts = new StsStub(this::subjectOf, Duration.ofHours(1))) {
      String visionRole = sts.role("vision", accountOf(vision), blocks.name());
      String speechRole = sts.role("speech", accountOf(speech), objects.name());
      vision.secret(
          "own",
          Map.of(
              "metaurl",
              RedisServer.shared().newDatabase(),
              "bucket",
              sts.url() + "/" + blocks.name()));
      create(vision, "secretRef: {name: own}", identity(visionRole, sts));
      create(
          speech,
          "type: Bucket, bucket: {url: '%s', endpoint: '%s'}"
              .formatted(objects.url("set"), sts.url()),
          identity(visionRole, sts));
      teams.tenants.forEach(OwnIdentities::allowTokens);

      assertThat(speech.messageFor(FILE_SYSTEM, "Ready", "StoreDenied"))
          .as("another team's role")
          .contains("no credentials for the role " + visionRole, "Not authorized");
      speech.patch(FILE_SYSTEM, "spec: {" + identity(speechRole, sts) + "}");
      teams.tenants.forEach(team -> team.waitFor("condition=Ready", FILE_SYSTEM));

      vision
          .resource("CacheGroup", "own", "{fileSystem: own, replicas: 1, cache: {size: 1Gi}}")
          .output();
      mount(vision, "", "");
      mount(speech, ", path: /", "mountOptions: [writable, uid=1000]");
      teams.tenants.forEach(team -> team.waitFor("condition=Ready", "pod/own"));
      teams.tenants.forEach(team -> team.exec("own", "echo " + team.namespace() + " >name"));
      assertThat(objects.text("set/name")).contains("speech\n");
      assertThat(sts.signersOf(objects.name())).containsOnly(speechRole);

      String nextRole = sts.role("next", accountOf(speech), objects.name());
      speech.patch(FILE_SYSTEM, "spec: {" + identity(nextRole, sts) + "}");
      warm(vision);
      assertThat(sts.signersOf(blocks.name())).containsOnly(visionRole);
      refuseOtherAccounts();

      // The old role loses its rights, so the running mount can write only under the new one.
      sts.role("speech", accountOf(speech), "none");
      speech.exec("own", "until echo renewed | dd of=name conv=fsync; do sleep 1; done");
      assertThat(objects.text("set/name")).contains("renewed\n");
      assertThat(sts.signersOf(objects.name())).containsOnly(speechRole, nextRole);
      remove();
    }
  }

  private static String accountOf(Kube team) {
    return "system:serviceaccount:" + team.namespace() + ":own";
  }

  private static String identity(String role, StsStub sts) {
    return "identity: {aws: {roleArn: '%s', stsEndpoint: '%s'}}".formatted(role, sts.url());
  }

  /** Has the API server verify a token, which must be valid for STS and not for that server. */
  private Optional<String> subjectOf(String token) {
    return Optional.of(review(token, "sts.amazonaws.com"))
        .filter(subject -> !subject.isEmpty() && review(token, "").isEmpty());
  }

  private String review(String token, String audience) {
    return teams
        .owner
        .command("create", "-f", "-", "--validate=false", "-o", "jsonpath={.status.user.username}")
        .withInput(
            Kube.asYaml(
                "{apiVersion: authentication.k8s.io/v1, kind: TokenReview, spec: {token: %s, audiences: [%s]}}"
                    .formatted(token, audience)))
        .output();
  }

  private static void create(Kube team, String fields, String identity) {
    team.run("create", "serviceaccount", "own");
    team.resource(
            "FileSystem", "own", "{serviceAccountName: own, " + fields + ", " + identity + "}")
        .output();
  }

  /** Runs the commands that the FileSystem's message gives. */
  private static void allowTokens(Kube team) {
    String message = team.messageFor(FILE_SYSTEM, "Ready", "AccessDenied");
    assertThat(message).startsWith("Larder may not request tokens");
    Command.script(message.substring(message.indexOf("kubectl"))).output();
  }

  private void mount(Kube team, String parameters, String fields) {
    team.storageClass(team.unique("own"), "fileSystem: own" + parameters, fields);
    team.claim("own", team.unique("own"), "ReadWriteMany");
    team.pod("own", teams.node, "own", "sleep 3600");
  }

  /** A cache server and a Job have their tokens from the kubelet. */
  private static void warm(Kube team) {
    team.resource("WarmupJob", "own", "{cacheGroup: own, claim: own}").output();
    team.waitFor("condition=Complete", "warmupjob/own");
    assertThat(team.statusNumber("warmupjob/own", "bytesDone")).isEqualTo("vision\n".length());
  }

  private void refuseOtherAccounts() {
    for (String component : List.of("operator", "controller", "node")) {
      assertThat(mayRequestToken(component, "default")).as(component).isFalse();
      assertThat(mayRequestToken(component, "own"))
          .as(component)
          .isEqualTo(!component.equals("node"));
    }
    assertThat(
            teams
                .vision
                .resource(
                    "FileSystem",
                    "nobody",
                    "{secretRef: {name: own}, identity: {aws: {roleArn: 'arn:aws:iam::1:role/a'}}}")
                .run()
                .err())
        .contains("identity needs serviceAccountName");
  }

  private boolean mayRequestToken(String component, String account) {
    return teams
        .vision
        .command(
            "auth",
            "can-i",
            "create",
            "serviceaccounts/" + account,
            "--subresource=token",
            "--as=system:serviceaccount:larder:larder-" + component)
        .run()
        .out()
        .startsWith("yes");
  }

  /** The FileSystems must be gone before their store is. */
  private void remove() {
    teams.vision.run("delete", "warmupjob/own");
    teams.vision.run("delete", "cachegroup/own", "--wait=false");
    for (Kube team : teams.tenants) {
      team.run("delete", "pod/own", "pvc/own", FILE_SYSTEM, "--wait=false");
    }
    teams.tenants.forEach(team -> team.waitFor("delete", FILE_SYSTEM));
  }
}
