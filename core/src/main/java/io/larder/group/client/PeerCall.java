package io.larder.group.client;

import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.Watchdog;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** One request on its way: how long it has taken, and a way for another thread to end it. */
public final class PeerCall implements Watchdog.Watched {
  private final Consumer<PeerCall> overseer;
  private @Nullable PeerConnection link;
  private boolean isCut;
  private int ticks;
  private int ticksAtSign;

  /** The overseer is called at each tick of the watchdog, and must not wait. */
  PeerCall(Consumer<PeerCall> overseer) {
    this.overseer = overseer;
  }

  public static PeerCall unlimited() {
    return new PeerCall(_ -> {});
  }

  static PeerCall within(Duration limit) {
    return new PeerCall(
        call -> {
          if (call.age().compareTo(limit) > 0) {
            call.cut();
          }
        });
  }

  /** Names the link that a cut closes; null once that belongs to somebody else. */
  synchronized void use(@Nullable PeerConnection link) throws IOException {
    if (isCut) {
      throw new SocketTimeoutException("it was late");
    }
    this.link = link;
  }

  /** The member has said that it is at work. */
  public synchronized void reassured() {
    ticksAtSign = ticks;
  }

  public synchronized Duration age() {
    return Watchdog.TICK.multipliedBy(ticks);
  }

  /** The time that the member has not accounted for. */
  synchronized Duration unexplained() {
    return Watchdog.TICK.multipliedBy(ticks - ticksAtSign);
  }

  synchronized boolean isCut() {
    return isCut;
  }

  @Override
  public void tick() {
    synchronized (this) {
      ticks++;
    }
    overseer.accept(this);
  }

  @Override
  public synchronized void cut() {
    isCut = true;
    if (link != null) {
      link.close();
    }
  }
}
