package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.authentication.TokenRequestBuilder;
import io.fabric8.kubernetes.api.model.authentication.TokenRequestStatus;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.config.WorkloadIdentity;
import java.net.HttpURLConnection;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.regex.Pattern;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Requests tokens for the ServiceAccounts of FileSystems that have a cloud identity.
 *
 * <p>The chart gives Larder no right to do so, because RBAC cannot limit a token's audience, and
 * the right would make Larder every account in the cluster. A FileSystem's owner grants it for one
 * account instead.
 *
 * <p>A token is reused for some minutes, so that all who ask meanwhile get the same {@link Access}.
 * It is valid for far longer, which lets mounts outlast an outage of the control plane.
 */
public final class ServiceAccountTokens {
  private static final Logger LOG = LoggerFactory.getLogger(ServiceAccountTokens.class);

  /** The lifetime to ask for. An API server may shorten it, but not to less than an hour. */
  public static final Duration LIFETIME = Duration.ofHours(12);

  static final Duration RENEW_AFTER = Duration.ofMinutes(10);
  private static final int MAX_TOKENS = 10_000;

  /** The name becomes part of a URL, in which a slash could lead to another namespace. */
  private static final Pattern NAME = Pattern.compile("[a-z0-9]([a-z0-9.-]*[a-z0-9])?");

  static final ServiceAccountTokens OF_PROCESS = new ServiceAccountTokens(Environment.SYSTEM::now);

  /** A FileSystem that is made anew gets a new token, as its ServiceAccount may be new too. */
  private record Key(String fileSystemUid, String namespace, String account, String audience) {}

  private record Token(Sensitive value, Instant renewal, Instant expiry) {}

  private final InstantSource clock;
  private final Cache<Key, Token> tokens =
      Caffeine.newBuilder().maximumSize(MAX_TOKENS).executor(Runnable::run).build();

  ServiceAccountTokens(InstantSource clock) {
    this.clock = clock;
  }

  /** {@code larderNamespace} is where Larder is installed, which an error may have to name. */
  Sensitive get(
      KubernetesClient client,
      FileSystem fileSystem,
      WorkloadIdentity identity,
      String larderNamespace) {
    String account = requireNonNullElse(fileSystem.getSpec().serviceAccountName(), "");
    if (!NAME.matcher(account).matches()) {
      throw LarderException.invalid(
          "identity needs serviceAccountName, with the name of a ServiceAccount in the"
              + " FileSystem's namespace");
    }
    ObjectMeta metadata = fileSystem.getMetadata();
    var key = new Key(metadata.getUid(), metadata.getNamespace(), account, identity.audience());
    Token known = tokens.getIfPresent(key);
    if (known != null && clock.instant().isBefore(known.renewal())) {
      return known.value();
    }
    try {
      Token fresh = request(client, key);
      tokens.put(key, fresh);
      return fresh.value();
    } catch (KubernetesClientException e) {
      if (e.getCode() == HttpURLConnection.HTTP_FORBIDDEN) {
        tokens.invalidate(key);
        throw forbidden(key, larderNamespace);
      } else if (e.getCode() == HttpURLConnection.HTTP_NOT_FOUND) {
        tokens.invalidate(key);
        throw LarderException.invalid(
            "there is no ServiceAccount '" + account + "' in the namespace " + key.namespace());
      } else if (known == null || !clock.instant().isBefore(known.expiry())) {
        throw e;
      }
      LOG.warn(
          "keeping the token of {}/{}: {}", key.namespace(), account, LarderException.describe(e));
      return known.value();
    }
  }

  private Token request(KubernetesClient client, Key key) {
    TokenRequestStatus issued =
        client
            .serviceAccounts()
            .inNamespace(key.namespace())
            .withName(key.account())
            .tokenRequest(
                new TokenRequestBuilder()
                    .withNewSpec()
                    .withAudiences(key.audience())
                    .withExpirationSeconds(LIFETIME.toSeconds())
                    .endSpec()
                    .build())
            .getStatus();
    return new Token(
        new Sensitive(issued.getToken()),
        clock.instant().plus(RENEW_AFTER),
        Instant.parse(issued.getExpirationTimestamp()));
  }

  private static LarderException forbidden(Key key, String larderNamespace) {
    return new LarderException(
        Reason.ACCESS_DENIED,
        ("Larder may not request tokens for the ServiceAccount %1$s/%2$s; to allow it, run:"
                + " kubectl -n %1$s create role larder-token-%2$s --verb=create"
                + " --resource=serviceaccounts/token --resource-name=%2$s;"
                + " kubectl -n %1$s create rolebinding larder-token-%2$s --role=larder-token-%2$s"
                + " --serviceaccount=%3$s:larder-operator --serviceaccount=%3$s:larder-controller")
            .formatted(key.namespace(), key.account(), larderNamespace));
  }
}
