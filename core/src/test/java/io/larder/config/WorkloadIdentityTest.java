package io.larder.config;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.handover.MountAssignment;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.EntraStub;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

/** Tests the identity's forms, and what it does to an access and to a store's configuration. */
class WorkloadIdentityTest {
  private static final String ROLE = "arn:aws:iam::123456789012:role/data";
  private static final String POOL =
      "projects/12/locations/global/workloadIdentityPools/pool/providers/cluster";
  private static final WorkloadIdentity AWS = new WorkloadIdentity.Aws(ROLE, "");

  private static Access accessWith(String token) {
    return Access.of(Map.of("metaurl", "redis://host/1"), true).with(AWS, new Sensitive(token));
  }

  private static StoreConfig config(String storage) {
    var stored = new Sensitive("stored");
    return new StoreConfig(
        storage, "bucket", 1, stored, stored, stored, accessWith("token").storeOptions());
  }

  @Test
  void theEncodedFormIsVersioned() {
    String text = "{\"version\":1,\"aws\":{\"roleArn\":\"" + ROLE + "\",\"stsEndpoint\":\"\"}}";
    assertThat(AWS.encode()).isEqualTo(text);
    assertThat(WorkloadIdentity.decode(text)).isEqualTo(AWS);
    assertThatThrownBy(() -> WorkloadIdentity.decode(text.replace("\":1,", "\":2,")))
        .hasMessageContaining("does not know");
  }

  @Test
  void aPoolsProviderIsTheAudience() {
    var identity = new WorkloadIdentity.Google(POOL, "");
    assertThat(identity.audience()).isEqualTo("https://iam.googleapis.com/" + POOL);
    assertThat(identity.exchangeAudience()).isEqualTo("//iam.googleapis.com/" + POOL);
  }

  @Test
  void aMalformedValueIsNamed() {
    assertThatThrownBy(() -> new WorkloadIdentity.Aws("data", ""))
        .hasMessageContaining("identity.aws.roleArn");
    assertThatThrownBy(() -> new WorkloadIdentity.Aws(ROLE, "https://sts.test:99999"))
        .hasMessageContaining("identity.aws.stsEndpoint");
    assertThatThrownBy(() -> new WorkloadIdentity.Google("https://cluster.test", ""))
        .hasMessageContaining("identity.google ");
    assertThatThrownBy(() -> new WorkloadIdentity.Google(POOL, "a/../b@c.gserviceaccount.com"))
        .hasMessageContaining("identity.google.serviceAccount");
    assertThatThrownBy(() -> new WorkloadIdentity.Azure("common", EntraStub.CLIENT))
        .hasMessageContaining("identity.azure.tenantId");
  }

  @Test
  void aRunningMountGetsANewTokenButNeverConsent() {
    var credentials = new Credentials(Environment.SYSTEM, accessWith("first"));
    String renewal =
        new MountAssignment(
                accessWith("second").with(new Consent(true, List.of("/blocks"))), Options.NONE, "/")
            .encode();
    credentials.replace(MountAssignment.decode(renewal).access());

    StoreOptions options = credentials.current().storeOptions();
    assertThat(options.identity()).contains(AWS);
    assertThat(options.identityToken().reveal()).isEqualTo("second");
    assertThat(options.mayUseAmbientCredentials()).isFalse();
    assertThat(renewal)
        .as("what a server of the last release goes by")
        .contains("\"ambientCredentials\":false");
  }

  @Test
  void itReplacesAVolumesKeysAndMustSuitItsStorage() {
    assertThat(config("minio").accessKey().isEmpty()).isTrue();
    assertThat(config("minio").secretKey().isEmpty()).isTrue();
    assertThatThrownBy(() -> config("gs"))
        .hasMessage(
            "the FileSystem has identity.aws, but its storage is 'gs', which takes"
                + " identity.google");
    assertThatThrownBy(() -> config("file")).hasMessageEndingWith("which takes no identity");
  }
}
