package io.larder.handover;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.os.BackingFiles;
import io.larder.os.Descriptor;
import io.larder.os.Errno;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * Registers backing files through the FD store. Only one request is ever unanswered on a
 * connection, so a request that has timed out cannot take effect after a later one.
 */
final class RemoteBackingFiles implements BackingFiles {
  private static final Duration TIMEOUT = Duration.ofSeconds(2);

  /** The way to the FD store. */
  interface Sender {
    boolean isAgreed();

    /** Returns false if the request was certainly not sent. */
    boolean send(HandoverMessage.Kind kind, String body, List<Integer> descriptors);
  }

  private final Environment env;
  private final Sender sender;
  private final AtomicReference<@Nullable CompletableFuture<Integer>> unanswered =
      new AtomicReference<>();

  RemoteBackingFiles(Environment env, Sender sender) {
    this.env = env;
    this.sender = sender;
  }

  @Override
  public boolean isPermitted() {
    return sender.isAgreed();
  }

  @Override
  public int register(Descriptor file) {
    return call(HandoverMessage.Kind.REGISTER, "", List.of(file.number()));
  }

  @Override
  public int unregister(int id) {
    return call(HandoverMessage.Kind.UNREGISTER, Integer.toString(id), List.of());
  }

  private int call(HandoverMessage.Kind kind, String body, List<Integer> descriptors) {
    var result = new CompletableFuture<Integer>();
    if (!unanswered.compareAndSet(null, result)) {
      return -Errno.EAGAIN;
    } else if (!sender.send(kind, body, descriptors)) {
      answered(-Errno.EAGAIN);
    }
    return Threads.join(env.completeOnTimeout(result, -Errno.ETIMEDOUT, TIMEOUT));
  }

  void answered(int result) {
    Optional.ofNullable(unanswered.getAndSet(null)).ifPresent(call -> call.complete(result));
  }

  void disconnected() {
    answered(-Errno.ETIMEDOUT);
  }
}
