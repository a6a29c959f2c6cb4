package io.larder.crds;

import io.fabric8.kubernetes.api.model.Condition;
import java.util.List;
import java.util.Optional;

/** The fields that the status of every Larder resource has. */
public interface Observed {
  long observedGeneration();

  List<Condition> conditions();

  default Optional<Condition> condition(String type) {
    return conditions().stream().filter(condition -> type.equals(condition.getType())).findFirst();
  }

  /** Returns whether the condition of this type is present and true. */
  default boolean is(String type) {
    return condition(type).filter(condition -> "True".equals(condition.getStatus())).isPresent();
  }
}
