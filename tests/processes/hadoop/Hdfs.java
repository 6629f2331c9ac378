import java.io.File;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;

/** One name node and one data node, at ADDRESS and in FOLDER. Run it only inside a test's network namespace. */
public class Hdfs {
  public static void main(String[] arguments) throws Exception {
    String address = arguments[0];
    Configuration conf = new HdfsConfiguration();
    conf.set("fs.defaultFS", "hdfs://" + address + ":8020");
    conf.set("hadoop.tmp.dir", new File(arguments[1], "hdfs").getPath());
    conf.set("dfs.replication", "1");
    conf.set("dfs.namenode.resource.du.reserved", "0");
    DefaultMetricsSystem.setMiniClusterMode(true); // several daemons in one Java
    Thread.currentThread().setUncaughtExceptionHandler((thread, error) -> {
      error.printStackTrace();
      System.exit(1);
    });
    NameNode.format(conf);
    NameNode names = NameNode.createNameNode(new String[0], conf);
    DataNode data = DataNode.createDataNode(new String[0], conf);
    while (!data.isDatanodeFullyStarted()) {
      Thread.sleep(200);
    }
    System.out.println("HDFS is up");
    names.join();
  }
}
