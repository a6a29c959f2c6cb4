package io.larder.kubectl.diagnosis;

import io.larder.crds.FileSystem;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.Named;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Checks a FileSystem, whose status tells the state of Redis and of the object store. */
final class FileSystemCheck {
  /** These causes fail the calls of running mounts too. The others hold up only new ones. */
  private static final Pattern OF_BACK_END =
      Pattern.compile(
          "Metadata.*|Store.*|AccessDenied|BucketMissing|NotFormatted|WrongVolume|NoSpace|ServersStarting|Corrupt");

  private FileSystemCheck() {}

  static List<Finding> of(Named<FileSystem> named) {
    return Conditions.ofObject(
        named,
        found ->
            Conditions.ofResource(
                found,
                found.showsBucket() ? "its bucket answers" : "Redis and the object store answer"));
  }

  /** Warns of what could lose data later. It holds no pod up. */
  static List<Finding> ofDurability(FileSystem fileSystem) {
    String subject = Named.of(fileSystem).subject();
    return Stream.concat(
            Conditions.withStatus(fileSystem.getStatus(), "Durable", false)
                .map(durable -> NextSteps.warning(subject, "NotDurable", durable.getMessage()))
                .stream(),
            Conditions.withStatus(fileSystem.getStatus(), "BackedUp", false)
                .map(backup -> NextSteps.warning(subject, backup.getReason(), backup.getMessage()))
                .stream())
        .toList();
  }

  static List<Finding> of(Named<FileSystem> named, Stage stage) {
    return of(named).stream()
        .map(found -> affects(found.cause(), stage) ? found : Stage.asWarning(found))
        .toList();
  }

  private static boolean affects(String cause, Stage stage) {
    return !cause.equals("NotReconciled")
        && (stage.isAny(Stage.BINDING, Stage.MOUNTING)
            || (stage.isAny(Stage.RUNNING, Stage.CRASHED) && OF_BACK_END.matcher(cause).matches()));
  }
}
