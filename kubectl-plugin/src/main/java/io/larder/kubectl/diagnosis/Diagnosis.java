package io.larder.kubectl.diagnosis;

import io.larder.doctor.Finding;
import io.larder.kubectl.facts.PodFacts;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The answer to {@code why}. Its components are the fields of {@code --json}.
 *
 * @param cause the finding that explains the pod's trouble, if one does
 * @param findings what was checked, with causes before their effects
 * @param notChecked what could not be looked at, and why
 */
public record Diagnosis(
    String subject,
    String state,
    Verdict verdict,
    @Nullable Finding cause,
    List<Finding> findings,
    List<String> notChecked) {
  /** Where the cause lies. */
  public enum Verdict {
    /** Everything was looked at, and nothing holds the pod up. */
    HEALTHY,
    /** The cause is on the way from the pod to Larder's back ends. */
    LARDER,
    /** The pod is in trouble, and not because of Larder. */
    ELSEWHERE,
    /**
     * No cause was found, but something could not be looked at, or the pod is only just starting or
     * ending.
     */
    UNKNOWN
  }

  public static Diagnosis of(PodFacts facts) {
    Stage stage = Stage.of(facts);
    var pod = new PodCheck(facts, stage);
    Optional<Finding> deadNode =
        facts.node().flatMap(node -> node.node().found()).flatMap(NodeCheck::ofReadiness);
    // Nothing that is reported from a dead node can be trusted.
    List<Finding> ours =
        new Chain(facts, stage)
            .findings().stream()
                .map(found -> deadNode.isPresent() ? Stage.asWarning(found) : found)
                .toList();
    Optional<Finding> ourCause =
        ours.stream().filter(found -> found.level() == Finding.Level.PROBLEM).findFirst();
    // The scheduler only repeats that a claim is missing or unbound.
    boolean isSymptom = ourCause.isPresent() && stage == Stage.UNSCHEDULED;
    Optional<Finding> otherCause = deadNode.or(pod::trouble).filter(_ -> !isSymptom);
    Verdict verdict;
    if (ourCause.isPresent()) {
      verdict = Verdict.LARDER;
    } else if (otherCause.isPresent()) {
      verdict = Verdict.ELSEWHERE;
    } else {
      verdict =
          facts.gaps().isEmpty() && stage.isAny(Stage.RUNNING, Stage.ENDED)
              ? Verdict.HEALTHY
              : Verdict.UNKNOWN;
    }
    return new Diagnosis(
        facts.target().name(),
        pod.state(),
        verdict,
        ourCause.or(() -> otherCause).orElse(null),
        Stream.concat(ours.stream(), otherCause.stream()).toList(),
        facts.gaps());
  }
}
