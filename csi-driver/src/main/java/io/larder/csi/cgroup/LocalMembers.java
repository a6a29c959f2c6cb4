package io.larder.csi.cgroup;

import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import java.time.Duration;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds the cache servers on this node whose groups the node's pods read from. A job that saturates
 * its nodes would otherwise starve the members of its own mixed group.
 *
 * <p>They are listed only when a pod has arrived on the node or another namespace matters, and now
 * and then to notice labels that have changed.
 */
public final class LocalMembers {
  private static final Logger LOG = LoggerFactory.getLogger(LocalMembers.class);
  private static final Duration INTERVAL = Duration.ofSeconds(3);
  private static final Duration PAUSE_AFTER_FAILURE = Duration.ofMinutes(1);
  private static final Duration MAX_AGE = Duration.ofMinutes(10);

  /**
   * The part of its readers' weight that a group gets. Sending a block costs far less than serving
   * it through FUSE. A tenant can also run code of its own in a pod with a member's labels, so all
   * such pods of a group share this part.
   */
  private static final double FRACTION = 0.25;

  /** A cache server. The credential service sends it as JSON. */
  public record Member(String namespace, String group, String uid, long requestMillis) {}

  /** What a list of members depends on. */
  private record Scope(Set<String> namespaces, Set<String> nodesPods) {
    static final Scope NONE = new Scope(Set.of(), Set.of());

    boolean covers(Scope other) {
      return namespaces.containsAll(other.namespaces) && nodesPods.containsAll(other.nodesPods);
    }
  }

  private final Environment env;
  private final Function<String, List<Member>> inNamespace;
  private volatile Scope wanted = Scope.NONE;
  private volatile List<Member> members = List.of();

  /**
   * @param inNamespace lists a namespace's members on this node
   */
  public LocalMembers(Environment env, Function<String, List<Member>> inNamespace) {
    this.env = env;
    this.inNamespace = inNamespace;
  }

  /** Returns the members that are known so far. It makes no call to the API server. */
  List<ServingPod> serving(List<GroupReaders> mounts, Set<String> nodesPods) {
    wanted =
        new Scope(
            mounts.stream().map(GroupReaders::namespace).collect(Collectors.toSet()), nodesPods);
    return members.stream()
        .filter(member -> nodesPods.contains(member.uid()))
        .collect(Collectors.groupingBy(member -> List.of(member.namespace(), member.group())))
        .entrySet()
        .stream()
        .flatMap(group -> share(group.getValue(), readersOf(group.getKey(), mounts)))
        .toList();
  }

  private static List<String> readersOf(List<String> group, List<GroupReaders> mounts) {
    return mounts.stream()
        .filter(mount -> List.of(mount.namespace(), mount.group()).equals(group))
        .flatMap(mount -> mount.pods().stream())
        .distinct()
        .toList();
  }

  private static Stream<ServingPod> share(List<Member> group, List<String> readers) {
    double part = readers.isEmpty() ? 0 : 1.0 / group.size();
    return group.stream()
        .map(
            member ->
                new ServingPod(
                    member.uid(),
                    OptionalLong.of(member.requestMillis()),
                    readers,
                    FRACTION * part,
                    part));
  }

  /** Lists the members whenever that is due, and never returns. */
  void keepListing() {
    Scope listed = Scope.NONE;
    long listedNanos = env.nanoTime();
    while (true) {
      env.sleep(INTERVAL);
      Scope scope = wanted;
      if (listed.covers(scope) && env.nanoTime() - listedNanos < MAX_AGE.toNanos()) {
        continue;
      }
      try {
        members = scope.namespaces().stream().map(inNamespace).flatMap(List::stream).toList();
        listed = scope;
        listedNanos = env.nanoTime();
      } catch (RuntimeException e) {
        LOG.warn("cannot find the node's cache servers: {}", LarderException.describe(e));
        env.sleep(PAUSE_AFTER_FAILURE);
      }
    }
  }

  /** Asks the API server, which needs the right to list the pods of the namespace. */
  public static List<Member> list(KubernetesClient client, String nodeName, String namespace) {
    return client
        .pods()
        .inNamespace(namespace)
        .withLabel(Api.COMPONENT_LABEL, Api.CACHE_SERVER)
        .withLabel("app.kubernetes.io/name", "larder")
        .withField("spec.nodeName", nodeName)
        .list(new ListOptionsBuilder().withResourceVersion("0").build())
        .getItems()
        .stream()
        .map(
            pod ->
                new Member(
                    namespace,
                    pod.getMetadata().getLabels().getOrDefault(Api.CACHE_GROUP_LABEL, ""),
                    pod.getMetadata().getUid(),
                    ServingPod.requestMillisOf(pod)))
        .toList();
  }
}
