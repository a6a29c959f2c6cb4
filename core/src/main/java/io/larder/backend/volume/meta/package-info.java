/**
 * The interface between a volume and the database that holds its metadata. Start at {@link
 * io.larder.backend.volume.meta.MetaEngine}, which hands out the other interfaces:
 *
 * <ul>
 *   <li>Mounts use {@code MetaReader}, {@code MetaWriter}, {@code Incarnations} and {@code
 *       ChangeFeed}.
 *   <li>Maintenance and the administrative commands also use {@code SettingsStore}, {@code
 *       SessionRegistry}, {@code JobSchedule}, {@code MetaScanner} and {@code MetaLoader}.
 * </ul>
 *
 * <p>A new engine implements {@code MetaEngine} in its own package beside {@code redis}, and is
 * opened from its URL in {@code MetaEngines}, in the parent package. No other code may name an
 * engine's client, keys or tables.
 */
package io.larder.backend.volume.meta;
