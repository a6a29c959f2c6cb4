package io.larder.kubectl.facts;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Event;
import io.fabric8.kubernetes.api.model.EventSeries;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.MicroTime;
import io.larder.kubectl.api.ClusterReader;
import java.time.Instant;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;

/** The events of one object, oldest first. */
public record EventLog(List<Entry> entries) {
  public static final EventLog NONE = new EventLog(List.of());

  /** An event, with the time at which it last happened. */
  public record Entry(Instant time, boolean isWarning, String reason, String message) {}

  /** Leaves out the events of earlier objects that had the same name. */
  static EventLog read(ClusterReader reader, HasMetadata subject) {
    String uid = subject.getMetadata().getUid();
    String namespace = requireNonNullElse(subject.getMetadata().getNamespace(), "default");
    return new EventLog(
        reader
            .list(Event.class, namespace, "", "involvedObject.uid=" + uid)
            .orElse(List.of())
            .stream()
            .filter(event -> uid.equals(event.getInvolvedObject().getUid()))
            // Times have whole seconds, so events of the same second keep the order of their
            // versions.
            .sorted(
                Comparator.comparing(EventLog::timeOf)
                    .thenComparing(
                        event -> "%20s".formatted(event.getMetadata().getResourceVersion())))
            .map(
                event ->
                    new Entry(
                        timeOf(event),
                        "Warning".equals(event.getType()),
                        requireNonNullElse(event.getReason(), ""),
                        requireNonNullElse(event.getMessage(), "").strip()))
            .toList());
  }

  private static Instant timeOf(Event event) {
    return Instant.parse(
        Optional.ofNullable(event.getSeries())
            .map(EventSeries::getLastObservedTime)
            .map(MicroTime::getTime)
            .or(() -> Optional.ofNullable(event.getLastTimestamp()))
            .orElse(event.getMetadata().getCreationTimestamp()));
  }

  public EventLog where(Predicate<Entry> test) {
    return new EventLog(entries.stream().filter(test).toList());
  }

  public EventLog withReason(String... reasons) {
    return where(entry -> List.of(reasons).contains(entry.reason()));
  }

  public EventLog since(Instant time) {
    return where(entry -> !entry.time().isBefore(time));
  }

  public Optional<Entry> latest() {
    return entries.reversed().stream().findFirst();
  }
}
