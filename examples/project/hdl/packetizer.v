// Collects ADC codes in one of two banks while the other leaves as a packet:
// sync 1ACF, source id, sequence number, codes, CRC-16/CCITT-FALSE, all big-endian.
// The link must take a packet before the next one is complete.
module packetizer #(
    parameter ADC_BITS = 12,
    parameter CODES = 16
) (
    input  wire                clk,
    input  wire                rst_n,
    input  wire [15:0]         source_id,
    input  wire                adc_valid,
    input  wire [ADC_BITS-1:0] adc_data,
    output wire                m_tvalid,
    input  wire                m_tready,
    output reg  [7:0]          m_tdata
);
    localparam CODE_BYTES = (ADC_BITS + 7) / 8;
    localparam PAYLOAD_AT = 6, CRC_AT = PAYLOAD_AT + CODES * CODE_BYTES;

    reg [ADC_BITS-1:0] banks[0:2*CODES-1];
    reg [1:0] full;
    reg write_bank, read_bank;
    reg [$clog2(CODES+1)-1:0] written;
    reg [$clog2(CRC_AT+2)-1:0] sent;
    reg [15:0] number, crc;

    function [15:0] crc_after(input [15:0] start, input [7:0] data);
        integer i;
        begin
            crc_after = start ^ {data, 8'h00};
            for (i = 0; i < 8; i = i + 1)
                crc_after = {crc_after[14:0], 1'b0} ^ (crc_after[15] ? 16'h1021 : 16'h0000);
        end
    endfunction

    wire [47:0] header = {16'h1ACF, source_id, number};
    wire [31:0] offset = sent - PAYLOAD_AT;
    wire [ADC_BITS-1:0] code = banks[read_bank * CODES + offset / CODE_BYTES];
    wire [8*CODE_BYTES-1:0] extended = $signed(code);

    assign m_tvalid = full[read_bank];

    always @*
        if (sent < PAYLOAD_AT) m_tdata = header >> 8 * (PAYLOAD_AT - 1 - sent);
        else if (sent < CRC_AT) m_tdata = extended >> 8 * (CODE_BYTES - 1 - offset % CODE_BYTES);
        else m_tdata = sent == CRC_AT ? crc[15:8] : crc[7:0];

    always @(posedge clk)
        if (!rst_n) begin
            {full, write_bank, read_bank, written, sent, number} <= 0;
        end else begin
            if (m_tvalid && m_tready) begin
                sent <= sent + 1;
                if (sent < 2) crc <= 16'hFFFF;
                else if (sent < CRC_AT) crc <= crc_after(crc, m_tdata);
                if (sent == CRC_AT + 1) begin
                    sent <= 0;
                    number <= number + 1;
                    full[read_bank] <= 0;
                    read_bank <= !read_bank;
                end
            end
            if (adc_valid) begin
                banks[write_bank * CODES + written] <= adc_data;
                written <= written + 1;
                if (written == CODES - 1) begin
                    written <= 0;
                    full[write_bank] <= 1;
                    write_bank <= !write_bank;
                end
            end
        end
endmodule
