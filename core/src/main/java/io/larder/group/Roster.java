package io.larder.group;

import io.larder.base.Sensitive;
import java.util.Map;

/**
 * A group as its registry had it at one moment.
 *
 * @param seats by their ids
 * @param isMoving whether any member has blocks to hand over
 * @param lastChange from where to ask for the changes since
 */
public record Roster(
    Map<String, Seat> seats, Sensitive secret, boolean isMoving, String lastChange) {
  static final Roster EMPTY = new Roster(Map.of(), Sensitive.NONE, false, "");
}
