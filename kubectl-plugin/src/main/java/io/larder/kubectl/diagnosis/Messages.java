package io.larder.kubectl.diagnosis;

import io.larder.doctor.Finding;
import java.util.List;
import java.util.regex.Pattern;

/**
 * Recognises the cause in a message that has no reason of its own, such as an error of the driver
 * that the kubelet quotes. For a tenant, who can see only events, this is all there is to go by.
 */
final class Messages {
  private record Rule(String cause, Pattern pattern) {
    Rule(String cause, String pattern) {
      this(cause, Pattern.compile(pattern));
    }
  }

  private static final List<Rule> RULES =
      List.of(
          new Rule("NoNodePlugin", "not found in the list of registered CSI drivers|csi\\.sock"),
          new Rule("ControllerDown", "gets its credentials from the Deployment"),
          new Rule("FileSystemMissing", "there is no FileSystem"),
          new Rule("DatasetMissing", "there is no Dataset"),
          new Rule("CacheGroupMissing", "there is no CacheGroup"),
          new Rule("SecretMissing", "there is no Secret"),
          new Rule("StorageClassMissing", "storageclass\\.storage\\.k8s\\.io \\S+ not found"),
          new Rule("NotPermitted", "do not let the namespace|in allowedNamespaces"),
          new Rule("NamespaceNotServed", "is not in the chart's value namespaces"),
          new Rule("DatasetNotReady", "the Dataset \\S+ is (not ready|being deleted)"),
          new Rule("DirectoryLost", "the claim is newer than the backup"),
          new Rule("DirectoryMoved", "directory has been moved away"),
          new Rule("NotFormatted", "Redis has lost the volume"),
          new Rule("MountPodRefused", "refuses the mount pod"),
          new Rule("MountPodOutOfMemory", "OOMKilled|OutOfMemoryError|exit code 3\\b"),
          new Rule("MetadataDenied", "Redis at .*(password|NOPERM|READONLY)"),
          new Rule("NoSpace", "Redis at .* is full"),
          new Rule("MetadataUnavailable", "cannot reach Redis|Redis at \\S+ answered"),
          new Rule("StoreDenied", "refused the (access key|session token)|denies access"),
          new Rule("StoreUnavailable", "cannot reach |answered (HTTP )?5\\d\\d"),
          new Rule("MountPodFailing", "exit code \\d+"),
          new Rule("MountPodNotServing", "is not serving yet|has no server yet"),
          new Rule("InvalidInput", "code = InvalidArgument"));

  private Messages() {}

  /**
   * Returns a problem that quotes the message. Its cause is {@code otherwise} if no rule matches.
   */
  static Finding problem(String subject, String message, String otherwise) {
    return NextSteps.problem(
        subject,
        RULES.stream()
            .filter(rule -> rule.pattern().matcher(message).find())
            .map(Rule::cause)
            .findFirst()
            .orElse(otherwise),
        message.replaceFirst("(?s)^.*?rpc error: code = \\w+ desc = ", ""));
  }

  /**
   * Returns a problem for a message whose first sentence says what is wrong, and whose rest what to
   * do.
   */
  static Finding withOwnStep(String subject, String cause, String message) {
    String[] parts = message.split("\\. (?=[A-Z])", 2);
    return parts.length == 2
        ? Finding.problem(subject, cause, parts[0], parts[1])
        : NextSteps.problem(subject, cause, message);
  }

  /** Returns the finding for a stale mount. One whose directory was only moved goes on working. */
  static Finding stale(String subject, String message) {
    Finding problem = NextSteps.problem(subject, "MountStale", message);
    return message.contains("the mount shows the old one") ? Stage.asWarning(problem) : problem;
  }
}
