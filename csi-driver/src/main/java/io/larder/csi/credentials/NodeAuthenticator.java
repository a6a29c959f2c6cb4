package io.larder.csi.credentials;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.authentication.TokenReviewBuilder;
import io.fabric8.kubernetes.api.model.authentication.TokenReviewStatus;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.HexFormat;
import java.util.List;

/**
 * Finds the node from which a request comes. The API server writes a pod's node into the pod's
 * tokens, and a kubelet can get tokens only for its own pods.
 */
final class NodeAuthenticator {
  /** A plugin asks about once a minute, and most of its requests should cost no TokenReview. */
  private static final Duration TRUSTED_FOR = Duration.ofMinutes(5);

  private static final int MAX_TOKENS = 50_000;
  private static final String NODE_NAME = "authentication.kubernetes.io/node-name";

  private final KubernetesClient client;
  private final String account;
  private final Cache<String, String> nodesByDigest;

  NodeAuthenticator(Environment env, KubernetesClient client, String namespace) {
    this.client = client;
    this.account = "system:serviceaccount:" + namespace + ":" + Protocol.ACCOUNT;
    this.nodesByDigest =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterWrite(TRUSTED_FOR)
            .maximumSize(MAX_TOKENS)
            .build();
  }

  /** Returns the node's name, and fails unless the token is that of a node plugin. */
  String nodeOf(String token) {
    if (token.isEmpty()) {
      throw refusal("the request has no bearer token");
    }
    String digest = HexFormat.of().formatHex(Hashing.sha256(token));
    String node = nodesByDigest.getIfPresent(digest);
    if (node == null) {
      node = review(token);
      nodesByDigest.put(digest, node);
    }
    return node;
  }

  private String review(String token) {
    TokenReviewStatus status =
        client
            .tokenReviews()
            .create(
                new TokenReviewBuilder()
                    .withNewSpec()
                    .withToken(token)
                    .withAudiences(Protocol.AUDIENCE)
                    .endSpec()
                    .build())
            .getStatus();
    if (status == null
        || !Boolean.TRUE.equals(status.getAuthenticated())
        || !status.getAudiences().contains(Protocol.AUDIENCE)) {
      throw refusal("the token is not valid for the audience " + Protocol.AUDIENCE);
    } else if (!account.equals(status.getUser().getUsername())) {
      throw refusal("the token is not that of " + account);
    }
    return status.getUser().getExtra().getOrDefault(NODE_NAME, List.of()).stream()
        .findFirst()
        .orElseThrow(() -> refusal("the token names no node, as that of a plugin's pod would"));
  }

  private static LarderException refusal(String why) {
    return new LarderException(Reason.NOT_PERMITTED, why);
  }
}
