package io.larder.objectstore.azure;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.azure.core.credential.AccessToken;
import com.azure.core.credential.TokenCredential;
import com.azure.core.credential.TokenRequestContext;
import com.azure.core.http.HttpPipeline;
import com.azure.core.http.HttpPipelineBuilder;
import com.azure.identity.AadCredentialBuilderBase;
import com.azure.identity.AzureCliCredentialBuilder;
import com.azure.identity.ClientAssertionCredentialBuilder;
import com.azure.identity.ClientCertificateCredentialBuilder;
import com.azure.identity.ClientSecretCredentialBuilder;
import com.azure.identity.ManagedIdentityCredentialBuilder;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.net.NetworkSettings;
import io.larder.base.net.Proxies;
import io.larder.base.net.Trust;
import io.larder.config.WorkloadIdentity;
import io.larder.objectstore.StoreConfig;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Gets tokens for Azure Storage from Microsoft Entra ID, as the identity that the process's
 * variables describe, or as a FileSystem's own.
 *
 * <p>The SDK's default chain is not used. It goes on to the next identity when one fails, and then
 * reports them all. Here the variables choose one, and its own failure is the one that is reported.
 * Each login builds its credential anew, so it reads the token file that Kubernetes has renewed.
 */
final class EntraLogin {
  private static final String SCOPE = "https://storage.azure.com/.default";

  /** The variable with which Azure's SDKs are told to try only some kinds of identity. */
  private static final String SELECTION = "AZURE_TOKEN_CREDENTIALS";

  private static final Duration TIMEOUT = Duration.ofSeconds(20);

  private enum Kind {
    SERVICE_PRINCIPAL("the service principal", "EnvironmentCredential", "prod"),
    WORKLOAD("the workload identity", "WorkloadIdentityCredential", "prod"),
    MANAGED("the managed identity", "ManagedIdentityCredential", "prod"),
    COMMAND_LINE("the login of the Azure CLI", "AzureCliCredential", "dev");

    private final String description;
    private final String sdkName;
    private final String group;

    Kind(String description, String sdkName, String group) {
      this.description = description;
      this.sdkName = sdkName;
      this.group = group;
    }
  }

  private final Map<String, String> variables;

  /** The token of a FileSystem's ServiceAccount, or null if the identity is the process's. */
  private final @Nullable Supplier<Sensitive> ownAssertion;

  /** The kind that has given a token. The process never changes to another. */
  private volatile @Nullable Kind proven;

  EntraLogin(Map<String, String> variables) {
    this.variables = variables;
    this.ownAssertion = null;
  }

  /**
   * Logs in as a FileSystem's identity and never as another. Of the process's variables, only those
   * that say how to reach Entra ID apply.
   */
  EntraLogin(
      WorkloadIdentity.Azure identity, Supplier<Sensitive> assertion, Map<String, String> process) {
    this.variables = new HashMap<>(process);
    variables.put("AZURE_TENANT_ID", identity.tenantId());
    variables.put("AZURE_CLIENT_ID", identity.clientId());
    this.ownAssertion = assertion;
    this.proven = Kind.WORKLOAD;
  }

  /** Returns the proxies and authorities of the process, on which no Secret has a say. */
  static NetworkSettings networkOf(Map<String, String> variables) {
    return new NetworkSettings(Proxies.of(variables), Trust.of(variables, ""));
  }

  private String variable(String name) {
    return variables.getOrDefault(name, "").strip();
  }

  private boolean isAvailable(Kind kind) {
    String selected = variable(SELECTION);
    return (selected.isEmpty()
            || selected.equalsIgnoreCase(kind.sdkName)
            || selected.equalsIgnoreCase(kind.group))
        && switch (kind) {
          case SERVICE_PRINCIPAL ->
              !(variable("AZURE_CLIENT_SECRET") + variable("AZURE_CLIENT_CERTIFICATE_PATH"))
                  .isEmpty();
          case WORKLOAD -> !variable("AZURE_FEDERATED_TOKEN_FILE").isEmpty();
          case MANAGED -> true;
          case COMMAND_LINE ->
              Arrays.stream(variable("PATH").split(":", -1))
                  .anyMatch(
                      directory ->
                          !directory.isEmpty() && Files.isExecutable(Path.of(directory, "az")));
        };
  }

  AccessToken newToken() {
    Kind known = proven;
    if (known != null) {
      return logIn(known);
    }
    Kind first =
        Arrays.stream(Kind.values())
            .filter(this::isAvailable)
            .findFirst()
            .orElseThrow(
                () -> noCredentials(SELECTION + " allows no identity that this process has"));
    try {
      return logIn(first);
    } catch (LarderException e) {
      // Only a request can tell that a machine has no managed identity.
      if (first == Kind.MANAGED
          && e.reason() == Reason.STORE_DENIED
          && isAvailable(Kind.COMMAND_LINE)) {
        return logIn(Kind.COMMAND_LINE);
      }
      throw e;
    }
  }

  private static LarderException noCredentials(String detail) {
    return new LarderException(
        Reason.STORE_DENIED,
        "no account key, SAS token or connection string was given, and " + detail);
  }

  private AccessToken logIn(Kind kind) {
    // The metadata service is local to the machine, and refuses requests that come by a proxy.
    boolean isLocal = kind == Kind.MANAGED;
    NetworkSettings network =
        new NetworkSettings(Proxies.of(isLocal ? Map.of() : variables), Trust.of(variables, ""));
    try (var transport = new Transport(network, new StoreConfig.Limits(1, TIMEOUT, TIMEOUT))) {
      var exchange = new TokenExchange(transport);
      try {
        AccessToken token =
            credential(kind, new HttpPipelineBuilder().httpClient(exchange).build())
                .getTokenSync(new TokenRequestContext().addScopes(SCOPE));
        proven = kind;
        return token;
      } catch (LarderException e) {
        throw e;
      } catch (RuntimeException e) {
        if (Thread.currentThread().isInterrupted()
            || e.getCause() instanceof InterruptedException) {
          throw LarderException.interrupted();
        } else if (isLocal && proven == null && exchange.isUnanswered()) {
          throw noCredentials(
              "this process has no workload identity, service principal or managed identity");
        } else if (kind == Kind.SERVICE_PRINCIPAL
            && !exchange.hasBegun()
            && variable("AZURE_CLIENT_SECRET").isEmpty()) {
          throw new LarderException(
              Reason.STORE_DENIED,
              "AZURE_CLIENT_CERTIFICATE_PATH must name a certificate with its RSA key, in PEM form,"
                  + " or in PKCS #12 form with the password in AZURE_CLIENT_CERTIFICATE_PASSWORD");
        }
        throw exchange.failure(describe(kind), e);
      }
    }
  }

  private TokenCredential credential(Kind kind, HttpPipeline pipeline) {
    return switch (kind) {
      case SERVICE_PRINCIPAL -> servicePrincipal(pipeline);
      case WORKLOAD -> {
        String assertion =
            ownAssertion != null
                ? ownAssertion.get().reveal()
                : new String(read("AZURE_FEDERATED_TOKEN_FILE"), UTF_8).strip();
        yield forApplication(new ClientAssertionCredentialBuilder(), kind, pipeline)
            .clientAssertion(() -> assertion)
            .build();
      }
      case MANAGED -> {
        var builder = new ManagedIdentityCredentialBuilder().pipeline(pipeline);
        String client = variable("AZURE_CLIENT_ID");
        yield (client.isEmpty() ? builder : builder.clientId(client)).build();
      }
      case COMMAND_LINE -> new AzureCliCredentialBuilder().processTimeout(TIMEOUT).build();
    };
  }

  private TokenCredential servicePrincipal(HttpPipeline pipeline) {
    String secret = variable("AZURE_CLIENT_SECRET");
    if (!secret.isEmpty()) {
      return forApplication(new ClientSecretCredentialBuilder(), Kind.SERVICE_PRINCIPAL, pipeline)
          .clientSecret(secret)
          .build();
    }
    byte[] certificate = read("AZURE_CLIENT_CERTIFICATE_PATH");
    ClientCertificateCredentialBuilder builder =
        forApplication(new ClientCertificateCredentialBuilder(), Kind.SERVICE_PRINCIPAL, pipeline);
    return new String(certificate, ISO_8859_1).contains("-----BEGIN")
        ? builder.pemCertificate(new ByteArrayInputStream(certificate)).build()
        : builder
            .pfxCertificate(new ByteArrayInputStream(certificate))
            .clientCertificatePassword(variable("AZURE_CLIENT_CERTIFICATE_PASSWORD"))
            .build();
  }

  private <T extends AadCredentialBuilderBase<T>> T forApplication(
      T builder, Kind kind, HttpPipeline pipeline) {
    for (String name : List.of("AZURE_TENANT_ID", "AZURE_CLIENT_ID")) {
      if (variable(name).isEmpty()) {
        throw new LarderException(
            Reason.STORE_DENIED, kind.description + " needs " + name + ", which is not set");
      }
    }
    String authority = variable("AZURE_AUTHORITY_HOST");
    if (!authority.isEmpty()) {
      builder.authorityHost(authority.contains("://") ? authority : "https://" + authority);
    }
    // Discovery would ask the public cloud whether the authority is genuine.
    return builder
        .tenantId(variable("AZURE_TENANT_ID"))
        .clientId(variable("AZURE_CLIENT_ID"))
        .disableInstanceDiscovery()
        .pipeline(pipeline);
  }

  private byte[] read(String name) {
    try {
      return Files.readAllBytes(Path.of(variable(name)));
    } catch (IOException e) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the file in " + name + " cannot be read: " + LarderException.describe(e));
    }
  }

  private String describe(Kind kind) {
    return ownAssertion == null
        ? kind.description
        : "the FileSystem's identity " + variable("AZURE_CLIENT_ID");
  }

  @Override
  public String toString() {
    Kind known = proven;
    return known == null ? "the process's identity" : describe(known);
  }
}
