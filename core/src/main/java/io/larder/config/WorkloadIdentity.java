package io.larder.config;

import io.larder.base.Json;
import io.larder.base.LarderException;
import java.net.URI;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The cloud identity that a FileSystem has of its own. A store gets credentials for it by
 * exchanging the token in {@link StoreOptions#IDENTITY_TOKEN}, which is that of the FileSystem's
 * ServiceAccount. It holds no secret.
 *
 * <p>A tenant chooses all of these values. Their forms are strict, because they become parts of
 * URLs, and because no choice may lead to a token that the Kubernetes API server accepts.
 */
public sealed interface WorkloadIdentity {
  /** The variable in which the operator describes the identity to cache servers and Jobs. */
  String VARIABLE = "LARDER_WORKLOAD_IDENTITY";

  /** The audience that the cloud expects in the ServiceAccount's token. */
  String audience();

  /** Throws unless a store of this type can use the identity. */
  default void requireStorage(String storage) {
    String needed =
        switch (storage) {
          case "gs" -> "google";
          case "wasb" -> "azure";
          case "file" -> "no identity";
          default -> "aws";
        };
    if (!needed.equals(cloud())) {
      throw LarderException.invalid(
          "the FileSystem has identity.%s, but its storage is '%s', which takes %s"
              .formatted(cloud(), storage, storage.equals("file") ? needed : "identity." + needed));
    }
  }

  private String cloud() {
    return switch (this) {
      case Aws _ -> "aws";
      case Google _ -> "google";
      case Azure _ -> "azure";
    };
  }

  /**
   * A role that is assumed with a web identity.
   *
   * @param stsEndpoint empty for AWS's own endpoint
   */
  record Aws(String roleArn, String stsEndpoint) implements WorkloadIdentity {
    public static final String ROLE = "^arn:[a-z-]+:iam:[A-Za-z0-9_+=,.@/:-]+$";
    public static final String ENDPOINT =
        "^https?://[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?(:[0-9]{1,5})?(/[A-Za-z0-9_./-]*)?$";

    public Aws {
      require(roleArn.matches(ROLE), "aws.roleArn", "arn:aws:iam::ACCOUNT:role/NAME");
      require(
          stsEndpoint.isEmpty() || (stsEndpoint.matches(ENDPOINT) && hasValidHost(stsEndpoint)),
          "aws.stsEndpoint",
          "https://HOST[:PORT][/PATH]");
    }

    private static boolean hasValidHost(String endpoint) {
      URI url = URI.create(endpoint);
      return url.getHost() != null && url.getPort() <= 65_535;
    }

    @Override
    public String audience() {
      return "sts.amazonaws.com";
    }
  }

  /**
   * A principal of a workload identity pool.
   *
   * @param provider the name of a GKE cluster, or of a provider in a pool
   * @param serviceAccount the Google service account to impersonate, or empty
   */
  record Google(String provider, String serviceAccount) implements WorkloadIdentity {
    public static final String CLUSTER =
        "^projects/[a-z][a-z0-9-]*/locations/[a-z0-9-]+/clusters/[a-z0-9-]+$";
    public static final String PROVIDER =
        "^projects/[0-9]+/locations/global/workloadIdentityPools/[a-z0-9-]+/providers/[a-z0-9-]+$";
    public static final String EMAIL = "^[a-z0-9._-]+@[a-z0-9.-]+[.]gserviceaccount[.]com$";

    public Google {
      require(
          provider.matches(CLUSTER) || provider.matches(PROVIDER),
          "google",
          "{cluster: projects/ID/locations/LOCATION/clusters/NAME} or {provider:"
              + " projects/NUMBER/locations/global/workloadIdentityPools/POOL/providers/NAME}");
      require(
          serviceAccount.isEmpty() || serviceAccount.matches(EMAIL),
          "google.serviceAccount",
          "NAME@PROJECT.iam.gserviceaccount.com");
    }

    /** The id or the number of the project that has the pool. */
    public String project() {
      return provider.split("/", -1)[1];
    }

    @Override
    public String audience() {
      return provider.matches(CLUSTER)
          ? project() + ".svc.id.goog"
          : "https://iam.googleapis.com/" + provider;
    }

    /** The name by which Google's token service knows the provider. */
    public String exchangeAudience() {
      return provider.matches(CLUSTER)
          ? "identitynamespace:" + audience() + ":https://container.googleapis.com/v1/" + provider
          : "//iam.googleapis.com/" + provider;
    }
  }

  /** An application or a managed identity of Microsoft Entra ID with a federated credential. */
  record Azure(String tenantId, String clientId) implements WorkloadIdentity {
    public static final String ID = "^[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}$";

    public Azure {
      require(tenantId.matches(ID), "azure.tenantId", "of a UUID");
      require(clientId.matches(ID), "azure.clientId", "of a UUID");
    }

    @Override
    public String audience() {
      return "api://AzureADTokenExchange";
    }
  }

  private static void require(boolean isValid, String field, String form) {
    if (!isValid) {
      throw LarderException.invalid("identity." + field + " does not have the form " + form);
    }
  }

  /** The JSON form. Processes of other releases read it, so its components cannot be renamed. */
  record Encoded(int version, @Nullable Aws aws, @Nullable Google google, @Nullable Azure azure) {
    private static final int VERSION = 1;
  }

  default String encode() {
    return Json.write(
        new Encoded(
            Encoded.VERSION,
            this instanceof Aws aws ? aws : null,
            this instanceof Google google ? google : null,
            this instanceof Azure azure ? azure : null));
  }

  static WorkloadIdentity decode(String text) {
    Encoded encoded = Json.read(text, Encoded.class, "the workload identity");
    return Stream.<@Nullable WorkloadIdentity>of(encoded.aws(), encoded.google(), encoded.azure())
        .filter(Objects::nonNull)
        .filter(_ -> encoded.version() == Encoded.VERSION)
        .findFirst()
        .orElseThrow(
            () ->
                LarderException.unsupported(
                    "the workload identity is of a kind that this version of Larder does not"
                        + " know"));
  }
}
