package io.larder.fuse.recovery;

import io.larder.fuse.FuseDevice;
import io.larder.fuse.ops.LockRequest;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import java.util.HashSet;

/**
 * Sorts out the requests that a predecessor left. It may have answered one and died before it said
 * so, and to repeat that could undo what its caller did next: an old write over a newer one, or an
 * unlock of a lock that was taken again. Only the kernel knows, so it is asked.
 */
public final class InFlightRecovery {
  /** Linux 5.1, from which the question is harmless. */
  private static final int FIRST_MINOR = 29;

  private InFlightRecovery() {}

  /** Leaves each request that is still open in one place: its slot, the parked, or the waiters. */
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
        waiting.add(unique); // If it is in a slot too, nothing has been done for it there.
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
