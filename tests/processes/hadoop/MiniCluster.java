import java.io.File;
import java.io.FileOutputStream;
import java.io.OutputStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

/** HDFS and YARN on loopback. Writes FOLDER/conf/core-site.xml once they are up, and stops when its input ends. */
public class MiniCluster {
  public static void main(String[] arguments) throws Exception {
    Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
      error.printStackTrace();
      System.exit(1); // Hadoop's threads would keep the process alive
    });
    File folder = new File(arguments[0]);
    Configuration conf = new YarnConfiguration();
    for (String key : new String[] {
        "yarn.resourcemanager.hostname", "yarn.resourcemanager.bind-host",
        "yarn.nodemanager.hostname", "yarn.nodemanager.bind-host",
        "yarn.timeline-service.hostname", "yarn.timeline-service.bind-host"}) {
      conf.set(key, "127.0.0.1");
    }
    conf.set("hadoop.tmp.dir", new File(folder, "tmp").getPath());
    conf.set("yarn.minicluster.yarn.nodemanager.resource.memory-mb", "12288");
    conf.set("yarn.scheduler.minimum-allocation-mb", "128");
    conf.set("yarn.nodemanager.disk-health-checker.enable", "false"); // or a full disk is no node at all
    conf.set("yarn.scheduler.capacity.root.queues", "default");
    conf.set("yarn.scheduler.capacity.root.default.capacity", "100");
    conf.set("yarn.scheduler.capacity.maximum-am-resource-percent", "1");

    MiniDFSCluster hdfs = new MiniDFSCluster.Builder(conf, new File(folder, "hdfs")).build();
    hdfs.waitActive();
    conf.set("fs.defaultFS", hdfs.getURI().toString());

    MiniYARNCluster yarn = new MiniYARNCluster("yarn", 1, 1, 1);
    yarn.init(conf);
    yarn.start();
    if (!yarn.waitForNodeManagersToConnect(60_000)) {
      throw new IllegalStateException("YARN has no node");
    }

    Configuration client = new Configuration(false);
    for (String key : new String[] {
        "fs.defaultFS", "yarn.resourcemanager.address", "yarn.resourcemanager.scheduler.address",
        "yarn.resourcemanager.webapp.address"}) {
      client.set(key, yarn.getConfig().get(key));
    }
    client.set("dfs.replication", "1");
    // Twice, because YARN's defaults override core-site.xml.
    for (String name : new String[] {"yarn-site.xml", "core-site.xml"}) {
      File unfinished = new File(folder, name);
      try (OutputStream out = new FileOutputStream(unfinished)) {
        client.writeXml(out);
      }
      unfinished.renameTo(new File(folder, "conf/" + name));
    }

    System.in.read();
    yarn.stop();
    hdfs.shutdown();
    System.exit(0);
  }
}
