/** The CSI driver. Its node plugin is Larder's only privileged part, and moves no data. */
package io.larder.csi;
