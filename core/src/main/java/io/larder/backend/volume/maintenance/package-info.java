/**
 * The background work of a volume: compacting chunks, deleting unreferenced slices and expiring the
 * trash. Quotas are set here too. Start at {@link
 * io.larder.backend.volume.maintenance.PeriodicCleanup}.
 */
package io.larder.backend.volume.maintenance;
