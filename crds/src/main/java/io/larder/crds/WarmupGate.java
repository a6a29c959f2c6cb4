package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A gate that waits for a WarmupJob, in a pod's {@code schedulingGates} or in Kueue's annotation.
 * {@code warmup.larder.io/NAME} names one in the waiter's own namespace, and {@code
 * NAMESPACE.warmup.larder.io/NAME} one in another. Kubernetes allows only one slash in a gate, and
 * a dot may be part of a name, so the namespace goes before the slash.
 *
 * @param text the gate as it is written
 * @param reference the WarmupJob as messages name it: with its namespace, if that is another
 */
public record WarmupGate(String text, String namespace, String name, String reference) {
  private static final Pattern FORM =
      Pattern.compile("(?:([a-z0-9-]+)\\.)?" + Pattern.quote("warmup." + Api.GROUP) + "/(.*)");

  /** Returns empty for the gate of another controller. */
  public static Optional<WarmupGate> parse(String text, String ownNamespace) {
    Matcher parts = FORM.matcher(text);
    if (!parts.matches()) {
      return Optional.empty();
    }
    String namespace = requireNonNullElse(parts.group(1), ownNamespace);
    String name = parts.group(2);
    return Optional.of(
        new WarmupGate(
            text, namespace, name, namespace.equals(ownNamespace) ? name : namespace + "/" + name));
  }
}
