/** The work that keeps a volume tidy: leases, deletion, compaction and expiry. */
package io.larder.backend.volume.maintenance;
