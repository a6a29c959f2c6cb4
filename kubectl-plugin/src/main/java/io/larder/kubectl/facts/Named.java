package io.larder.kubectl.facts;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.Lookup;
import java.util.Optional;

/** An object that another refers to, with what was found under its name. */
public record Named<T extends HasMetadata>(
    String kind, String namespace, String name, Lookup<T> lookup) {
  static <T extends HasMetadata> Named<T> read(
      ClusterReader reader, Class<T> kind, String namespace, String name) {
    return new Named<>(
        HasMetadata.getKind(kind), namespace, name, reader.get(kind, namespace, name));
  }

  public static <T extends HasMetadata> Named<T> of(T object) {
    return new Named<>(
        object.getKind(),
        requireNonNullElse(object.getMetadata().getNamespace(), ""),
        object.getMetadata().getName(),
        new Lookup.Found<>(object));
  }

  public Optional<T> found() {
    return lookup.found();
  }

  public String qualifiedName() {
    return namespace.isEmpty() ? name : namespace + "/" + name;
  }

  /** Returns a name such as "FileSystem ml/data". */
  public String subject() {
    return kind + " " + qualifiedName();
  }
}
