package io.larder.csi;

import java.util.Optional;

/**
 * Notices that the API server no longer accepts the plugin's ServiceAccount, as after a rollback to
 * a chart that does not have it. The plugin then stops being ready, and its DaemonSet replaces it
 * at once instead of when the rolling update reaches its node.
 */
final class AccountStatus {
  private static final int UNAUTHORIZED = 401;

  private volatile boolean isRejected;

  /** Takes the HTTP status of each response of the API server. */
  void observe(int status) {
    isRejected = status == UNAUTHORIZED;
  }

  Optional<String> whyNotReady() {
    return isRejected
        ? Optional.of("the API server does not accept the token of the plugin's ServiceAccount")
        : Optional.empty();
  }
}
