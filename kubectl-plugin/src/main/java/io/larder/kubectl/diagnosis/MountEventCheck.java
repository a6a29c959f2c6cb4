package io.larder.kubectl.diagnosis;

import io.larder.doctor.Finding;
import io.larder.kubectl.facts.EventLog;
import io.larder.kubectl.facts.PodFacts;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * Reads the events that the node plugin has recorded on a pod about its mounts. They outlast a
 * mount pod that has been replaced, and a tenant can see them.
 */
record MountEventCheck(PodFacts facts) {
  /** One lost server costs a moment. This many within a few minutes are a crash loop. */
  private static final int REPEATED_LOSSES = 3;

  private static final Pattern MOUNT = Pattern.compile("^the mount (\\S+) on ");

  List<Finding> ofLoss() {
    return problems(facts.events().withReason("MountLost").latest().stream());
  }

  /** Reports a mount that has no server now, or keeps losing it. */
  List<Finding> ofServers() {
    var findings = new ArrayList<Finding>();
    EventLog recent = facts.events().since(facts.now().minus(Stage.RECENT));
    recent
        .withReason("ServerReplaced")
        .where(event -> event.message().contains(Containers.OOM_KILLED))
        .latest()
        .ifPresent(
            event ->
                findings.add(NextSteps.problem(subject(), "MountPodOutOfMemory", event.message())));
    int losses = recent.withReason("ServerLost").entries().size();
    if (losses > 0) {
      Finding lost =
          NextSteps.problem(
              subject(),
              "MountPodFailing",
              "its mount has lost its server "
                  + (losses == 1 ? "once" : losses + " times")
                  + " in the last "
                  + Stage.RECENT.toMinutes()
                  + " minutes");
      findings.add(losses >= REPEATED_LOSSES ? lost : Stage.asWarning(lost));
    }
    lastOfEachMount("ServerLost", "ServerFrozen", "ServerReplaced", "MountPodRefused", "NodeFull")
        .filter(EventLog.Entry::isWarning)
        .forEach(
            event ->
                findings.add(
                    Messages.problem(
                        subject(),
                        event.message(),
                        event.reason().startsWith("Server")
                            ? "MountPodNotServing"
                            : event.reason())));
    Stream.concat(
            lastOfEachMount("UpgradeFailed", "ServerReplaced"),
            lastOfEachMount("SettingsFailed", "SettingsPending", "SettingsApplied"))
        .filter(EventLog.Entry::isWarning)
        .forEach(
            event -> findings.add(NextSteps.warning(subject(), event.reason(), event.message())));
    return findings;
  }

  /** Reports what the mount pods would tell, for a user who cannot see them. */
  List<Finding> ofHealth() {
    return lastOfEachMount("Degraded", "MountStale", "Recovered")
        .filter(EventLog.Entry::isWarning)
        .map(
            event ->
                event.reason().equals("MountStale")
                    ? Messages.stale(subject(), event.message())
                    : Messages.problem(subject(), event.message(), event.reason()))
        .toList();
  }

  List<Finding> ofCpuLimit() {
    return problems(
        lastOfEachMount("MountPodThrottled", "ServerReplaced").filter(EventLog.Entry::isWarning));
  }

  private List<Finding> problems(Stream<EventLog.Entry> events) {
    return events
        .map(event -> NextSteps.problem(subject(), event.reason(), event.message()))
        .toList();
  }

  private Stream<EventLog.Entry> lastOfEachMount(String... reasons) {
    var last = new LinkedHashMap<String, EventLog.Entry>();
    for (EventLog.Entry event : facts.events().withReason(reasons).entries()) {
      Matcher mount = MOUNT.matcher(event.message());
      last.put(mount.find() ? mount.group(1) : "", event);
    }
    return last.values().stream();
  }

  private String subject() {
    return facts.target().name();
  }
}
