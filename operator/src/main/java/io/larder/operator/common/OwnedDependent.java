package io.larder.operator.common;

import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.api.reconciler.Ignore;
import io.javaoperatorsdk.operator.processing.dependent.Creator;
import io.javaoperatorsdk.operator.processing.dependent.Matcher;
import io.javaoperatorsdk.operator.processing.dependent.Updater;
import io.javaoperatorsdk.operator.processing.dependent.kubernetes.KubernetesDependentResource;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.informer.InformerEventSource;
import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;

/**
 * A dependent resource of the SDK for the objects of one kind that a reconciler makes, such as the
 * StatefulSets of cache groups. It caches them in an informer, wakes the reconciler when they
 * change, and writes them with server-side apply.
 *
 * <p>The reconciler calls {@link #apply} with an object from its model. It does not use one of the
 * SDK's managed workflows, because what it wants depends on earlier steps: a scale-down waits for
 * members to drain, and DaemonSets are updated one at a time.
 *
 * <p>Two things differ from the SDK's defaults. An object that belongs to somebody else is never
 * overwritten, and {@link #match} does not compare fields.
 *
 * @param <R> the kind of the objects
 * @param <P> the primary resource
 */
@Ignore
public final class OwnedDependent<R extends HasMetadata, P extends HasMetadata>
    extends KubernetesDependentResource<R, P> implements Creator<R, P>, Updater<R, P> {
  /** The digest of the model that was last applied to an object, and the version that resulted. */
  private record Applied(String digest, String version) {}

  private final String selector;
  private final Function<P, Map<String, String>> labels;
  private final Cache<String, Applied> appliedByUid;

  /**
   * Creates a dependent, whose {@link #initEventSource event source} the reconciler must register.
   *
   * @param labels gives the labels that the objects of one primary resource have
   */
  public OwnedDependent(
      Environment env, Class<R> kind, String selector, Function<P, Map<String, String>> labels) {
    super(kind, kind.getSimpleName() + " " + selector);
    this.selector = selector;
    this.labels = labels;
    appliedByUid =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofMinutes(10))
            .build();
  }

  @Override
  protected InformerEventSource<R, P> createEventSource(EventSourceContext<P> context) {
    return new InformerEventSource<>(
        Informers.labelled(context, resourceType(), selector, labels).withName(name()).build(),
        context);
  }

  /** Returns the cached objects that have the labels of this resource. */
  public List<R> list(P primary) {
    return list(primary.getMetadata().getNamespace(), labels.apply(primary));
  }

  /** Returns the cached objects of a namespace that have these labels. */
  public List<R> list(String namespace, Map<String, String> wanted) {
    return eventSource()
        .orElseThrow()
        .list(namespace, object -> Ownership.hasLabels(object, wanted))
        .toList();
  }

  /**
   * Returns a cached object. Unlike {@link #list}, this also sees one that was only just applied.
   */
  public Optional<R> cached(P primary, String name) {
    return cached(primary.getMetadata().getNamespace(), name);
  }

  public Optional<R> cached(String namespace, String name) {
    return eventSource().orElseThrow().get(new ResourceID(name, namespace));
  }

  /**
   * Returns the object that has the model's name. If the cache has none, this asks the API server,
   * because the informer does not see an object that lacks our labels.
   *
   * @throws LarderException if the object belongs to somebody else
   */
  public Optional<R> find(R model, Context<P> context) {
    return cached(
            requireNonNullElse(
                model.getMetadata().getNamespace(),
                context.getPrimaryResource().getMetadata().getNamespace()),
            model.getMetadata().getName())
        .map(found -> Ownership.requireOurs(found, model))
        .or(() -> Ownership.find(context.getClient(), model));
  }

  /**
   * Creates or updates an object if it differs from the model, and returns it as it then is.
   *
   * @throws LarderException if an object of somebody else has that name
   */
  public R apply(R model, Context<P> context) {
    String digest = digestOf(model, context);
    context.managedWorkflowAndDependentResourceContext().put(name(), model);
    R result =
        reconcile(context.getPrimaryResource(), find(model, context).orElse(null), context)
            .getSingleResource()
            .orElseThrow();
    appliedByUid.put(result.getMetadata().getUid(), new Applied(digest, versionOf(result)));
    return result;
  }

  @Override
  protected R desired(P primary, Context<P> context) {
    return context
        .managedWorkflowAndDependentResourceContext()
        .getMandatory(name(), resourceType());
  }

  /**
   * An object matches if neither it nor its model has changed since it was last applied.
   *
   * <p>The SDK's own matcher compares fields, so it sees a difference in a value that the API
   * server has normalized, such as a claim's size of 1024Mi, and would write in every
   * reconciliation. The price of not using it is that a new leader applies each object once, which
   * changes nothing.
   */
  @Override
  public Matcher.Result<R> match(R actual, R desired, P primary, Context<P> context) {
    var current = new Applied(digestOf(desired, context), versionOf(actual));
    return Matcher.Result.computed(
        current.equals(appliedByUid.getIfPresent(actual.getMetadata().getUid()))
            && Ownership.hasLabels(actual, desired.getMetadata().getLabels()),
        desired);
  }

  /** The models set their own owners and labels, so the SDK's annotations are not needed. */
  @Override
  protected void addMetadata(boolean forMatch, R actual, R target, P primary, Context<P> context) {}

  private static String digestOf(HasMetadata model, Context<?> context) {
    return Hashing.shortName(context.getClient().getKubernetesSerialization().asJson(model), 16);
  }

  /** The generation ignores changes to the status, but some kinds, such as Service, have none. */
  private static String versionOf(HasMetadata object) {
    return String.valueOf(
        requireNonNullElse(
            object.getMetadata().getGeneration(), object.getMetadata().getResourceVersion()));
  }
}
