package io.larder.crds;

import io.fabric8.kubernetes.api.model.Condition;
import java.util.List;
import java.util.Optional;

/** What every status has. */
public interface Observed {
  long observedGeneration();

  List<Condition> conditions();

  default Optional<Condition> condition(String type) {
    return conditions().stream().filter(condition -> type.equals(condition.getType())).findFirst();
  }

  default boolean is(String type) {
    return condition(type).filter(condition -> "True".equals(condition.getStatus())).isPresent();
  }
}
