package io.larder.fuse.recovery;

import io.larder.fuse.FuseDevice;
import io.larder.fuse.ops.LockRequest;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import java.util.HashSet;

/**
 * Finds out which of the requests that the last server left are still open. That server may have
 * replied to one and died before it cleared the slot. Repeating such a request could undo what its
 * caller did next: it could put an old write over a newer one, or release a lock that was taken
 * again. Only the kernel knows whether it has had a reply, so it is asked.
 */
public final class InFlightRecovery {
  /** The version of Linux 5.1. On older kernels the question is not safe to ask. */
  private static final int FIRST_MINOR = 29;

  private InFlightRecovery() {}

  /**
   * Discards the requests that have had their reply. Each of the others is left in one place only:
   * its slot, the parked requests, or the lock waiters.
   */
  public static void dropAnswered(SharedState state, FuseDevice device) {
    var responder = new Responder(device);
    boolean canAsk = state.header().kernelMinor() >= FIRST_MINOR;
    var waiting = new HashSet<Long>();
    state
        .waiters()
        .rows()
        .forEach(
            (row, values) -> {
              long unique = LockRequest.ofRow(values).unique();
              if (canAsk && !responder.isAwaited(unique)) {
                state.waiters().remove(row);
              } else {
                waiting.add(unique);
              }
            });
    for (ParkedRequests.Row row : state.parked().rows()) {
      long unique = FuseRequest.view(state.parked().bytesOf(row), FuseRequest.ROOT_NODE).unique();
      if (canAsk && !responder.isAwaited(unique)) {
        state.parked().remove(row);
      } else {
        // If it is also in a slot, it has had no effect there yet.
        waiting.add(unique);
      }
    }
    for (int slot = 0; slot < SharedState.SLOTS; slot++) {
      FuseRequest request = state.request(slot, FuseRequest.ROOT_NODE);
      if (request.isOpen()
          && (waiting.contains(request.unique())
              || (canAsk && !responder.isAwaited(request.unique())))) {
        request.markAnswered();
      }
    }
  }
}
