package io.larder.csi.credentials;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.crds.FileSystem;
import io.larder.csi.cgroup.LocalMembers;
import io.larder.csi.credentials.Protocol.AccessRequest;
import io.larder.csi.credentials.Protocol.AccessResponse;
import io.larder.csi.credentials.Protocol.MembersRequest;
import io.larder.csi.credentials.Protocol.MembersResponse;
import io.larder.csi.credentials.Protocol.PermitsRequest;
import io.larder.csi.volume.ResourceLookup;
import java.time.Duration;
import java.util.Map;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * Answers the requests of an authenticated node. A node gets a FileSystem's credentials while
 * {@linkplain NodeUse one of its pods uses it}, or while it has {@linkplain UploadPermits a permit}
 * to upload staged blocks.
 */
final class CredentialIssuer {
  /** Thousands of nodes renew the same credentials, and share the reads that this takes. */
  private static final Duration SHARED_FOR = Duration.ofSeconds(1);

  /** How long a node's pods are not looked at again, once one was found to use a FileSystem. */
  private static final Duration USE_LASTS = Duration.ofMinutes(5);

  private static final int MAX_CACHED = 100_000;

  /** A name becomes part of a URL of the API server. */
  private static final Pattern NAME = Pattern.compile("[a-z0-9][a-z0-9.-]{0,252}");

  private final ResourceLookup resources;
  private final NodeUse uses;
  private final UploadPermits permits;
  private final Cache<String, FileSystem> fileSystems;
  private final Cache<String, Access> credentials;
  private final Cache<String, NodeUse.Kind> recentUses;

  CredentialIssuer(Environment env, ResourceLookup resources, UploadPermits permits) {
    this.resources = resources;
    this.uses = new NodeUse(resources);
    this.permits = permits;
    this.fileSystems = cache(env, SHARED_FOR);
    this.credentials = cache(env, SHARED_FOR);
    this.recentUses = cache(env, USE_LASTS);
  }

  private static <V> Cache<String, V> cache(Environment env, Duration lifetime) {
    return Caffeine.newBuilder()
        .ticker(env::nanoTime)
        .expireAfterWrite(lifetime)
        .maximumSize(MAX_CACHED)
        .build();
  }

  /** Unlike {@code Cache.get}, it holds no lock, on which a slow call would keep others waiting. */
  private static <V> V cached(Cache<String, V> cache, String key, Supplier<V> read) {
    V value = cache.getIfPresent(key);
    if (value == null) {
      value = read.get();
      cache.put(key, value);
    }
    return value;
  }

  AccessResponse access(String node, AccessRequest request) {
    String namespace = checked(request.namespace(), "namespace");
    String name = checked(request.fileSystem(), "fileSystem");
    FileSystem fileSystem =
        cached(fileSystems, namespace + "/" + name, () -> resources.fileSystem(namespace, name));
    String uid = fileSystem.getMetadata().getUid();
    if (!request.stagesBlocks()) {
      var _ =
          cached(
              recentUses, node + "/" + uid, () -> requireUse(node, fileSystem, NodeUse.Kind.READS));
    } else if (!permits.has(node, fileSystem)
        && requireUse(node, fileSystem, NodeUse.Kind.WRITES) == NodeUse.Kind.WRITES) {
      // The permit is stored before the node has the credentials with which to stage anything.
      permits.grant(node, fileSystem);
    }
    return new AccessResponse(
        cached(
                credentials,
                uid,
                () -> fileSystem.access(resources.client(), resources.installation()))
            .reveal());
  }

  private NodeUse.Kind requireUse(String node, FileSystem fileSystem, NodeUse.Kind wanted) {
    NodeUse.Kind use = uses.find(node, fileSystem, wanted);
    if (use == NodeUse.Kind.NONE) {
      throw new LarderException(
          Reason.NOT_PERMITTED,
          "the node %s gets no credentials of the FileSystem %s/%s, as none of its pods has a claim"
                  .formatted(
                      node,
                      fileSystem.getMetadata().getNamespace(),
                      fileSystem.getMetadata().getName())
              + " of it in a namespace that may use it"
              + (wanted == NodeUse.Kind.WRITES
                  ? "; if it has staged blocks, run such a pod there to upload them"
                  : ""));
    }
    return use;
  }

  Map<String, String> retainPermits(String node, PermitsRequest request) {
    if (request.retain() == null) {
      throw LarderException.invalid("the request has no field 'retain'");
    }
    permits.retain(node, request.retain());
    return Map.of();
  }

  MembersResponse members(String node, MembersRequest request) {
    return new MembersResponse(
        LocalMembers.list(resources.client(), node, checked(request.namespace(), "namespace")));
  }

  private static String checked(@Nullable String name, String field) {
    if (name == null || !NAME.matcher(name).matches()) {
      throw LarderException.invalid("the request's field '" + field + "' is not a valid name");
    }
    return name;
  }
}
