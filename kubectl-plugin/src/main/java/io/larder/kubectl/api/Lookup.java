package io.larder.kubectl.api;

import java.util.Optional;

/** The result of asking for one object. */
public sealed interface Lookup<T> {
  record Found<T>(T object) implements Lookup<T> {}

  /** The object does not exist. The suggestion is empty, or reads "; did you mean 'NAME'?". */
  record Missing<T>(String suggestion) implements Lookup<T> {}

  /** The user may not see the object, or the API server failed to say. */
  record Unknown<T>() implements Lookup<T> {}

  default Optional<T> found() {
    return this instanceof Found<T>(T object) ? Optional.of(object) : Optional.empty();
  }
}
