package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.generator.annotation.Pattern;
import io.fabric8.generator.annotation.Required;
import io.fabric8.generator.annotation.Size;
import io.fabric8.generator.annotation.ValidationRule;
import io.larder.base.LarderException;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import io.larder.config.WorkloadIdentity;
import java.util.LinkedHashMap;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The cloud identity that a FileSystem's ServiceAccount is exchanged for. */
@JsonIgnoreProperties(ignoreUnknown = true)
@JsonInclude(JsonInclude.Include.NON_NULL)
@ValidationRule(
    value = "[has(self.aws), has(self.google), has(self.azure)].exists_one(isSet, isSet)",
    message = "set exactly one of aws, google and azure")
public record CloudIdentity(
    @JsonPropertyDescription("A role in AWS, or in another S3 store that has an STS.")
        @Nullable Aws aws,
    @JsonPropertyDescription("A principal of Google Cloud's Workload Identity Federation.")
        @Nullable Google google,
    @JsonPropertyDescription(
            "A managed identity or an application in Microsoft Entra ID, with a federated"
                + " credential for the ServiceAccount.")
        @Nullable Azure azure) {
  /** A role that is assumed with a web identity. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  public record Aws(
      @Required
          @Size(max = 2048)
          @Pattern(WorkloadIdentity.Aws.ROLE)
          @JsonPropertyDescription("The role, as in arn:aws:iam::ACCOUNT:role/NAME.")
          String roleArn,
      @Size(max = 300)
          @Pattern(WorkloadIdentity.Aws.ENDPOINT)
          @JsonPropertyDescription(
              "The URL of the STS that receives the ServiceAccount's tokens. The default is AWS's"
                  + " in the bucket's region.")
          @Nullable String stsEndpoint) {}

  /** A principal of a workload identity pool. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  @JsonInclude(JsonInclude.Include.NON_NULL)
  @ValidationRule(
      value = "has(self.cluster) != has(self.provider)",
      message = "set cluster on GKE, and provider elsewhere")
  public record Google(
      @Size(max = 300)
          @Pattern(WorkloadIdentity.Google.CLUSTER)
          @JsonPropertyDescription(
              "On GKE, this cluster, as in projects/PROJECT-ID/locations/LOCATION/clusters/NAME.")
          @Nullable String cluster,
      @Size(max = 300)
          @Pattern(WorkloadIdentity.Google.PROVIDER)
          @JsonPropertyDescription(
              "Elsewhere, the provider that trusts this cluster, as in"
                  + " projects/PROJECT-NUMBER/locations/global/workloadIdentityPools/POOL/providers/NAME.")
          @Nullable String provider,
      @Size(max = 300)
          @Pattern(WorkloadIdentity.Google.EMAIL)
          @JsonPropertyDescription(
              "The email address of a Google service account to impersonate. Without it, the"
                  + " bucket must grant its role to the ServiceAccount's own principal.")
          @Nullable String serviceAccount) {}

  /** An identity of Microsoft Entra ID. */
  @JsonIgnoreProperties(ignoreUnknown = true)
  public record Azure(
      @Required
          @Pattern(WorkloadIdentity.Azure.ID)
          @JsonPropertyDescription("The id of the identity's tenant in Entra ID.")
          String tenantId,
      @Required
          @Pattern(WorkloadIdentity.Azure.ID)
          @JsonPropertyDescription("The identity's client id.")
          String clientId) {}

  /** Returns the form that the stores use, and throws if a field is malformed. */
  public WorkloadIdentity toWorkloadIdentity() {
    if (aws != null) {
      return new WorkloadIdentity.Aws(aws.roleArn(), requireNonNullElse(aws.stsEndpoint(), ""));
    } else if (google != null) {
      return new WorkloadIdentity.Google(
          requireNonNullElse(google.cluster(), requireNonNullElse(google.provider(), "")),
          requireNonNullElse(google.serviceAccount(), ""));
    } else if (azure != null) {
      return new WorkloadIdentity.Azure(azure.tenantId(), azure.clientId());
    }
    throw LarderException.invalid("identity must have one of aws, google and azure");
  }

  /** Refuses a Secret with credentials, since its owner would wrongly expect them to be used. */
  void requireNoKeysIn(Access access) {
    StoreOptions options = access.storeOptions();
    var keys = new LinkedHashMap<String, String>();
    // On Azure the access key names the account.
    if (azure == null || access.accessKey().reveal().equals(Access.ANONYMOUS)) {
      keys.put("access-key", access.accessKey().reveal());
    }
    keys.put("secret-key", access.secretKey().reveal());
    for (String key : List.of(StoreOptions.SESSION_TOKEN, StoreOptions.GOOGLE_CREDENTIALS)) {
      keys.put(key, options.get(key));
    }
    keys.put("a connection string", options.ownVariable("AZURE_STORAGE_CONNECTION_STRING"));
    keys.values().removeIf(String::isEmpty);
    if (!keys.isEmpty()) {
      throw LarderException.invalid(
          "the FileSystem has an identity, and its Secret has "
              + String.join(" and ", keys.keySet())
              + " too; remove one or the other");
    }
  }
}
