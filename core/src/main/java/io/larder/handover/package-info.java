/** How whoever mounted a file system and the process that serves it pass it between them. */
package io.larder.handover;
