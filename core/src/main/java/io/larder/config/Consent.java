package io.larder.config;

import java.nio.file.Path;
import java.util.List;

/**
 * The administrator's allow-list of what a tenant's volume may use on the nodes.
 *
 * @param ambientCredentials whether a volume may use Larder's own cloud credentials
 * @param directories the directories under which a volume may have a directory store
 */
public record Consent(boolean ambientCredentials, List<String> directories) {
  public static final Consent NONE = new Consent(false, List.of());

  public boolean covers(String directory) {
    Path path = Path.of(directory).normalize();
    return !directory.contains("..") && directories.stream().anyMatch(path::startsWith);
  }
}
